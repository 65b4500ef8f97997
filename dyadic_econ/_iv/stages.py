"""The two stages of two-stage least squares.

The first regresses each endogenous regressor on the instruments and the other terms. The second is
a fit whose basis holds those fitted regressors: beta = inv(X_hat' X) X_hat' y, net of the effects.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dyadic_econ._data.precision import SINGLE, is_single_precision
from dyadic_econ._design.checks import check_varies
from dyadic_econ._design.design import Design
from dyadic_econ._design.schema import Schema
from dyadic_econ._effects.basis import Traits
from dyadic_econ._formula.terms import INTERCEPT
from dyadic_econ._index.corrections.choice import Correction
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._index.estimator import LEAST_SQUARES
from dyadic_econ._solver.fit import Fit, fit_absorbed
from dyadic_econ._solver.local import Local, Point
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.saved import State, saved, state_of
from dyadic_econ._util.typing import Floats


@saved("first stage")
class Stage(NamedTuple):
    """The regression of one endogenous regressor."""

    design: Design
    fit: Fit

    @classmethod
    def of(cls, design: Design) -> "Stage":
        check_varies(design)
        return cls(design, LEAST_SQUARES.plain_fit(design))

    def estimate(self) -> IndexEstimate:
        return IndexEstimate.of(
            LEAST_SQUARES, self.design, self.fit, Correction(None, self.fit.point)
        )

    def lost_instruments(self) -> dict[str, str]:
        """Why each instrument that was omitted is so."""
        schema = self.design.schema
        omitted = {schema.names[column]: why for column, why in self.fit.omitted.items()}
        return {name: why for name, why in omitted.items() if name in schema.instruments}


@saved("instrumented fit")
@dataclass
class InstrumentedFit(Fit):
    """The index has the regressors themselves, and only the influence has their fitted values."""

    unexplained: Floats  # for each column of x, the residuals of its first stage

    @cached_property
    def local(self) -> Local:
        problem = self.problem
        fitted = replace(problem, x=(problem.x - self.unexplained)[:, self.columns], traits=None)
        basis = replace(fitted.squares().basis, columns=self.columns)
        return self.completed(Local.at(problem, self.point, basis))

    def completed(self, local: Local) -> Local:
        beyond = self.unexplained[:, self.columns] @ local.basis.transform
        rows = self.problem.evaluate(self.point.eta)
        return replace(local, problem=self.problem, point=self.point, rows=rows, beyond=beyond)


def second_stage(problem: Problem, unexplained: Floats, omitted: dict[int, str]) -> InstrumentedFit:
    """omitted holds the columns that least squares would omit. The fit adds any that it must."""
    used = np.delete(np.arange(problem.x.shape[1]), list(omitted))
    found = fit_absorbed(replace(problem, x=(problem.x - unexplained)[:, used], traits=None))
    columns, point = used[found.columns], found.point
    changes: State = {
        "whole": problem,
        "columns": columns,
        "omitted": {**omitted, **{int(used[c]): why for c, why in found.omitted.items()}},
        "point": Point(point.beta, point.alpha, point.eta + unexplained[:, columns] @ point.beta),
    }
    fit = InstrumentedFit(**state_of(found) | changes, unexplained=unexplained)
    fit.local = fit.completed(
        replace(found.local, basis=replace(found.local.basis, columns=columns))
    )
    return fit


def first_design(design: Design, name: str) -> Design:
    """For the regression of an endogenous regressor on the others and on the instruments."""
    schema, z = design.schema, design.instruments
    assert z is not None and design.traits is not None
    exogenous = np.flatnonzero(~np.isin(schema.names, schema.endogenous))
    names = [*(schema.names[k] for k in exogenous), *schema.instruments]
    z_rounding = [SINGLE * is_single_precision(column) for column in z.T]
    order = np.argsort(np.argsort(design.traits.priority)[exogenous])
    return replace(
        design,
        schema=_first_schema(schema, name, names),
        y=design.x[:, schema.names.index(name)].copy(),
        x=np.c_[design.x[:, exogenous], z],
        offset=np.zeros(len(z)),
        traits=Traits(
            np.r_[design.traits.rounding[exogenous], z_rounding],
            np.r_[order, np.arange(len(exogenous), len(names))],
        ),
        notes=[],
        instruments=None,
    )


def _first_schema(schema: Schema, outcome: str, names: list[str]) -> Schema:
    """What a first stage needs to describe itself and to code new rows. It has no offset."""
    recipe, formula = schema.first_stage, None
    if recipe and recipe.names != names:  # an endogenous term changed how another is coded
        recipe = None
    if recipe:
        structure = schema.structure
        terms = [term.name for term in recipe.formula if term != INTERCEPT]
        terms += map(str, structure.absorbed)
        if structure.ends and not any(term.ends for term in structure.absorbed):
            terms.append(f"dyad({', '.join(structure.ends)})")
        constant = "" if structure.effects or INTERCEPT in recipe.formula else "0 + "
        formula = f"{outcome} ~ {constant}{' + '.join(terms)}"
    return replace(
        schema,
        formula=formula,
        outcome=outcome,
        names=names,
        recipe=recipe,
        offset=False,
        offset_terms=None,
        row_notes=tuple(note for note in schema.row_notes if not note.startswith("Offset")),
        endogenous=(),
        first_stage=None,
    )
