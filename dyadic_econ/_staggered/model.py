"""The model class of de.staggered: it adds the cells to a design, and picks the family."""

from typing import Any

from dyadic_econ._base.absorbed_model import AbsorbedModel
from dyadic_econ._design.checks import check_binary, check_nonnegative, check_varies
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.estimate import Estimator
from dyadic_econ._formula.build import Options
from dyadic_econ._solver.families import Gaussian, Logit, Poisson
from dyadic_econ._staggered.cells import CONTROLS, with_cells
from dyadic_econ._staggered.cohorts import read_cohorts
from dyadic_econ._staggered.estimator import StaggeredEstimator
from dyadic_econ._staggered.results import StaggeredResults
from dyadic_econ._util.messages import check_choice
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import UnsupportedError

FAMILIES = {"poisson": (Poisson, "PPML"), "gaussian": (Gaussian, "OLS"), "logit": (Logit, "Logit")}


@saved("staggered model")
class Staggered(AbsorbedModel):
    """A treatment that starts in different periods. ``de.staggered`` calls its ``from_formula``.

    It needs a formula and a frame, and `staggered` describes its options.

    Notes
    -----
    Each cohort has a coefficient for each period, so no unit that is already treated serves as a
    control. The results' ``att`` averages them.

    References
    ----------
    Cite Wooldridge (2023), and for gravity Nagengast and Yotov (2025).

    Examples
    --------
    >>> import dyadic_econ as de
    >>> panel = de.simulate.trade_world(nodes=20, years=4).draw(seed=0)
    >>> formula = "trade ~ absorb(exporter, importer) + dyad(exporter, importer) + absorb(year)"
    >>> model = de.Staggered.from_formula(formula, panel, treatment="rta", time="year")
    >>> model.fit("pair").att().index.tolist()
    ['rta']
    """

    _results_class = StaggeredResults

    @classmethod
    def _options(cls, missing: str, bipartite: bool, kwargs: dict[str, Any]) -> Options:
        options = super()._options(missing, bipartite, kwargs)
        kwargs["missing"] = missing  # for gaps in the columns that the formula does not read
        return options

    def _prepare(
        self,
        design: Design,
        treatment: Any = None,
        time: Any = None,
        unit: Any = None,
        control: str = "not yet",
        family: str = "poisson",
        missing: str = "drop",
    ) -> tuple[Estimator, Design]:
        if design.schema.recipe is None:
            raise UnsupportedError("This model needs a formula and a frame: use de.staggered.")
        check_choice("control", control, CONTROLS)
        check_choice("family", family, FAMILIES)
        cohorts, design = read_cohorts(design, treatment, time, unit)
        if missing != "drop":
            gaps = design.dropped.get("missing", design.rows[:0])
            design.source.refuse(gaps >= 0, gaps, "The treatment, the time or the unit is missing")
        if family == "poisson":
            check_nonnegative(design)
        elif family == "logit":
            check_binary(design, shares=True)
        check_varies(design)
        cells, design = with_cells(design, cohorts, control)
        kind, name = FAMILIES[family]
        return StaggeredEstimator(title=f"Staggered {name}", family=kind(), cells=cells), design
