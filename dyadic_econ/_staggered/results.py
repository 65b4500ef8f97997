"""The results of de.staggered: an ordinary fit, with the averages of its cells."""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._base.absorbed_results import AbsorbedResults
from dyadic_econ._inference.inference import Inference
from dyadic_econ._inference.notes import cluster_facts
from dyadic_econ._report import tidy
from dyadic_econ._staggered.inference import StaggeredInference
from dyadic_econ._tools import hypotheses, percent
from dyadic_econ._util.elasticities import explains_elasticities
from dyadic_econ._util.messages import count
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import EstimationError, UnsupportedError

CONTROL_GROUPS = {"not yet": "not yet treated", "never": "never treated"}


@saved("staggered results")
class StaggeredResults(AbsorbedResults):
    """Results with a coefficient for each cohort and period, which ``att`` averages.

    ``params`` holds the formula's regressors and then the cells, under names such as
    ``cohort::1994:year::2002``. The summary shows the average in the cells' place.
    """

    _inference: StaggeredInference

    def att(self, by: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """The average effect of the treatment on the treated, on the scale of the index.

        Each cell is weighted by its rows that the fit kept.

        Parameters
        ----------
        by : {None, "event", "cohort", "time"}
            One average overall, or one for each event time, cohort or period. Only those by event
            time use the cells before the start, which ``control="never"`` has.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        pandas.DataFrame
            As from ``tidy``, so it can be a column of ``summary_col``. The overall average has the
            treatment's name.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> panel = de.simulate.trade_world(nodes=20, years=4).draw(seed=0)
        >>> formula = "trade ~ absorb(exporter, importer) + dyad(exporter, importer) + absorb(year)"
        >>> res = de.staggered(formula, panel, treatment="rta", time="year").fit("pair")
        >>> res.att(by="event").index.tolist()
        [0, 1, 2]
        """
        labels, averages = self._inference.averages(by)
        return tidy.coefficients(averages, alpha).set_axis(labels)

    def pretrend_test(self) -> Any:
        """Test jointly that the averages by event time are zero before the treatment starts.

        It needs ``control="never"``. A test that does not reject does not prove parallel trends.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            As from ``wald_test``.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> panel = de.simulate.trade_world(nodes=20, years=4).draw(seed=0)
        >>> formula = "trade ~ absorb(exporter, importer) + dyad(exporter, importer) + absorb(year)"
        >>> model = de.staggered(formula, panel, treatment="rta", time="year", control="never")
        >>> bool(0 < model.fit("pair").pretrend_test().pvalue < 1)
        True
        """
        if self._estimate.cells.control != "never":
            raise UnsupportedError(
                "Under control='not yet', the periods before the treatment are controls and have "
                "no coefficients. Fit with control='never' to test them."
            )
        labels, events = self._inference.averages("event")
        if not (before := labels < 0).any():
            raise EstimationError(
                "There is no pre-trend to test: no cohort has two periods before its start."
            )
        return hypotheses.wald_test(events, np.eye(len(labels))[before])

    @explains_elasticities
    def percent_effects(
        self, theta: float | None = None, alpha: float = 0.05, by: str | None = None
    ) -> pd.DataFrame:
        """Under the Poisson family, the averages of ``att`` as ``100 * (exp(b) - 1)``.

        Parameters
        ----------
        theta, alpha : float
            As for the ``percent_effects`` of any fit.
        by : {None, "event", "cohort", "time"}
            As for ``att``. By default, the formula's regressors follow the overall average.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import dyadic_econ as de
        >>> panel = de.simulate.trade_world(nodes=20, years=4).draw(seed=0)
        >>> formula = "trade ~ absorb(exporter, importer) + dyad(exporter, importer) + absorb(year)"
        >>> res = de.staggered(formula, panel, treatment="rta", time="year").fit("pair")
        >>> res.percent_effects().index.tolist()
        ['rta']
        """
        if by is None:
            return percent.percent_effects(self._inference.headline(), theta, alpha)
        labels, averages = self._inference.averages(by)
        return percent.percent_effects(averages, theta, alpha).set_axis(labels)

    def _summarised(self) -> Any:
        return _Headline(self.model.endog_names, self._inference.headline())

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        cells = self._estimate.cells
        left["Controls"] = CONTROL_GROUPS[cells.control]
        right["Cohorts"] = f"{len(np.unique(cells.cohort)):,}"
        return left, right | cluster_facts(self._inference.headline().counts)

    def _note_texts(self) -> list[str]:
        cells = self._estimate.cells
        used = np.count_nonzero(self._estimate.cell_sizes[cells.is_treated])
        text = (
            f"{cells.cohorts.treatment} is the average effect on the treated, over "
            f"{count(used, 'cell')} of a cohort and a period. See att() for other averages, and "
            "tidy() for the cells."
        )
        return [text, *super()._note_texts()]


class _Headline:
    """What statsmodels' tables read of results, for the rows that the summary shows."""

    def __init__(self, outcome: str, inference: Inference[Any]) -> None:
        self.model = self.data = self
        self.endog_names, self.param_names = outcome, inference.estimate.names
        self.exog_names = self.param_names
        self.params, self.bse = inference.estimate.params, inference.bse
        self.tvalues, self.pvalues = inference.tvalues, inference.pvalues
        self.conf_int = inference.conf_int
