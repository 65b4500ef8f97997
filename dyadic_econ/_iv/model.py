"""Two-stage least squares with absorbed effects."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from dyadic_econ._base.row_members import RowMembers
from dyadic_econ._base.unavailable import Unavailable
from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.precision import SINGLE, is_single_precision
from dyadic_econ._design import checks
from dyadic_econ._design.design import Design
from dyadic_econ._design.schema import Schema
from dyadic_econ._effects.basis import Traits
from dyadic_econ._estimate.notes import OMISSION, Note
from dyadic_econ._formula.terms import INTERCEPT
from dyadic_econ._glm.ols import DyadicOLS
from dyadic_econ._index.corrections.choice import Correction
from dyadic_econ._iv.exogeneity import check_exogenous_terms
from dyadic_econ._iv.results import IVResults
from dyadic_econ._iv.stages import second_stage
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._solver.families import Gaussian
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.newton import MAXITER, TOL
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.messages import check_choices, count, listing
from dyadic_econ._util.progress import clock
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import (
    DataError,
    EstimationError,
    OmittedRegressorWarning,
    OptionError,
    UnsupportedError,
)

IRRELEVANT = 1e-12  # instruments that explain less than this share of a regressor explain nothing


@saved("iv model")
class DyadicIV(RowMembers):
    """Two-stage least squares with absorbed effects. ``de.iv`` is its ``from_formula``.

    A formula lists the endogenous regressors and their instruments as ``[d ~ z1 + z2]``, or after
    a last bar as in fixest. It takes the parameters of `DyadicOLS`, and from arrays two more.

    Parameters
    ----------
    endogenous : str or list of str
        The names of some columns of ``exog``.
    instruments : array or frame
        The instruments that are not in ``exog``.

    References
    ----------
    Cite Aronow, Samii and Assenova (2015) for ``dyadic`` errors, and Sanderson and Windmeijer
    (2016) for the conditional F.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> routes = de.datasets.load_flights().query("flights > 0")
    >>> effects = "sender(origin) + receiver(destination)"
    >>> res = de.iv(f"log(flights) ~ [log(distance) ~ same_state] + {effects}", routes).fit("pair")
    >>> bool(res.first_stage.loc["log(distance)", "wald"] > 10)
    True
    """

    _title = "Dyadic IV"
    _family = Gaussian()
    _default_cov = "nonrobust"
    _linear = True
    _takes_instruments = True
    _row_options = DyadicOLS._row_options

    def _prepare(self, design: Design, endogenous: Any = None, instruments: Any = None) -> Design:
        if design.instruments is None:
            design = _with_instruments(design, endogenous, instruments)
        elif endogenous is not None or instruments is not None:
            raise OptionError("A formula names its own instruments, as in [d ~ z].")
        checks.check_varies(design)
        schema = design.schema
        _count(schema.endogenous, schema.instruments)
        check_exogenous_terms(design)
        # Of a collinear set, an endogenous regressor is the one to omit.
        assert design.traits is not None
        last = np.isin(schema.names, schema.endogenous)[design.traits.priority]
        priority = design.traits.priority[np.argsort(last, kind="stable")]
        return replace(design, traits=design.traits._replace(priority=priority))

    def _first_stage(self, name: str) -> DyadicOLS:
        """The regression of an endogenous regressor on the others and on the instruments."""
        design, schema = self._design, self._schema
        assert design.instruments is not None and design.traits is not None
        kept, z = np.flatnonzero(~np.isin(schema.names, schema.endogenous)), design.instruments
        names = [*(schema.names[k] for k in kept), *schema.instruments]
        rounding = np.r_[
            design.traits.rounding[kept], [SINGLE * is_single_precision(c) for c in z.T]
        ]
        order = np.argsort(np.argsort(design.traits.priority)[kept])
        first = replace(
            design,
            schema=_first_schema(schema, name, names),
            y=design.x[:, schema.names.index(name)].copy(),
            x=np.c_[design.x[:, kept], z],
            offset=np.zeros(len(z)),
            traits=Traits(rounding, np.r_[order, np.arange(len(kept), len(names))]),
            notes=[],
            instruments=None,
        )
        return DyadicOLS._from_design(first, {})

    def _both_stages(self, problem: Problem) -> tuple[Fit, dict[str, DyadicOLS]]:
        names, omitted = self._schema.names, problem.squares().omitted
        endogenous = [name for name in self._schema.endogenous if names.index(name) not in omitted]
        if not endogenous:
            why = OMISSION[omitted[names.index(self._schema.endogenous[0])]]
            raise EstimationError(
                f"The endogenous regressor {self._schema.endogenous[0]} is {why}."
            )
        first, unexplained = {name: self._first_stage(name) for name in endogenous}, 0 * problem.x
        for name, model in first.items():
            fit = model._estimate()
            unexplained[:, names.index(name)] = fit.problem.y - fit.point.eta
        lost = _lost_instruments(first[endogenous[0]])
        _count(endogenous, [z for z in self._schema.instruments if z not in lost], _why(lost))
        fit = second_stage(problem, unexplained, omitted)
        local = fit.local
        assert local.beyond is not None
        left = local.beyond.T @ (problem.weights[:, None] * local.beyond)
        if (
            len(fit.omitted) > len(omitted)
            or np.trace(np.linalg.solve(local.information, left)) > 1 / IRRELEVANT
        ):
            raise EstimationError(
                f"The instruments do not identify {listing(endogenous)}: given the other "
                "regressors "
                "and the effects, they explain nothing of one of them, or of some combination."
            )
        return fit, first

    def _solve(self, problem: Problem, *options: Any) -> Fit:
        return self._both_stages(problem)[0]

    @clock()
    @serial_blas()
    def fit(
        self,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        start_params: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        *,
        small_sample: bool = False,
        bias_correction: None = None,
        **unknown: Any,
    ) -> Any:
        """Fit both stages.

        Parameters
        ----------
        cov_type, cov_kwds, use_t, small_sample
            As in `DyadicLogit.fit`. They apply to the first stage's test too.
        start_params, maxiter, tol
            Ignored, since the estimate has a closed form.
        bias_correction : None
            Any other is refused, since the effects do not bias a linear model.

        Returns
        -------
        IVResults
        """
        self._check_fit(maxiter, tol, unknown)
        if bias_correction is not None:
            raise UnsupportedError(
                f"bias_correction={bias_correction!r} is not valid for iv: the effects do not bias "
                "a linear model, and it does nothing for weak instruments."
            )
        request = self._request(cov_type, cov_kwds, small_sample)
        fit, first = self._both_stages(self._problem())
        lost = _why(_lost_instruments(next(iter(first.values()))))
        notes = [Note(lost.strip(), OmittedRegressorWarning)] if lost else []
        results = IVResults(self._settled(fit), fit, Correction(None, fit.point, notes=notes))
        results._stages = first
        return results._report(request, use_t)

    def _profile(self, params: Any) -> NoReturn:
        raise Unavailable(
            "Two-stage least squares has no likelihood. Use the results' wald_test and predict."
        )

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available for given slopes. Use the results' ``predict``."""
        self._profile(None)

    def _why_not(self, name: str) -> str:
        if name == "fit_constrained":
            return "fix a slope with a term such as offset(-1 * x), or test it with wald_test"
        return super()._why_not(name)

    def _require_ordinary(self, what: str, instead: str) -> NoReturn:
        raise UnsupportedError(f"{what} does not allow for instruments. Use {instead}.")

    def _is_plain_regression(self) -> bool:
        return False


def _first_schema(schema: Schema, outcome: str, names: list[str]) -> Schema:
    """What a first stage needs to describe itself and to code new rows. It has no offset."""
    recipe, formula = schema.first_stage, None
    if recipe and recipe.names != names:  # an endogenous term changed how another is coded
        recipe = None
    if recipe:
        structure = schema.structure
        terms = [term.name for term in recipe.formula if term != INTERCEPT]
        terms += map(str, structure.effects)
        if structure.ends and not any(term.ends for term in structure.effects):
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


def _lost_instruments(first: DyadicOLS) -> dict[str, str]:
    schema = first._schema
    omitted = {schema.names[column]: why for column, why in first._estimate().omitted.items()}
    return {name: why for name, why in omitted.items() if name in schema.instruments}


def _why(lost: dict[str, str]) -> str:
    return "".join(
        f" The instrument {name} is {OMISSION[why]}, and omitted." for name, why in lost.items()
    )


def _count(endogenous: Any, instruments: Any, why: str = "") -> None:
    if len(instruments) < len(endogenous):
        raise EstimationError(
            f"There are too few instruments: {len(instruments)} for "
            f"{count(len(endogenous), 'endogenous regressor')} ({listing(endogenous)}).{why}"
        )


def _with_instruments(design: Design, endogenous: Any, instruments: Any) -> Design:
    """For a model from arrays."""
    if endogenous is None or instruments is None:
        raise OptionError("From arrays, this needs endogenous= and instruments=.")
    names = check_choices("endogenous", endogenous, design.schema.names)
    labelled = isinstance(instruments, pd.DataFrame | pd.Series)
    table = pd.DataFrame(instruments).rename(
        columns=lambda c: c if isinstance(c, str) else f"z{c + 1}"
    )
    if clash := set(table.columns) & set(design.schema.names):
        raise DataError(f"{listing(clash)} is in both exog and instruments.")
    columns = [
        as_floats(
            design.source.values(c if labelled else c.array, design.rows, "instruments"), name
        )
        for name, c in table.items()
    ]
    z = np.reshape(columns, (len(columns), len(design.y))).T
    design.source.refuse(np.isinf(z).any(axis=1), design.rows, "An instrument is infinite")
    schema = replace(design.schema, endogenous=tuple(names), instruments=tuple(table.columns))
    design, missing = replace(design, schema=schema, instruments=z), np.isnan(z).any(axis=1)
    if missing.all():
        raise DataError("No rows are left: an instrument is missing in every one.")
    return design.without(missing, "missing") if missing.any() else design
