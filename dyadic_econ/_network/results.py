"""The results class of network PPML. Each member is one call to a tool."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._base.absorbed_results import AbsorbedResults
from dyadic_econ._base.members import refused
from dyadic_econ._base.model import DyadicModel
from dyadic_econ._base.ppml_results import PPMLResults
from dyadic_econ._estimate.features import Feature
from dyadic_econ._inference.inference import Inference
from dyadic_econ._network import impacts, profile, uniqueness
from dyadic_econ._util.messages import check_between
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import (
    DyadicError,
)

WEAK = 1.0  # a lambda of one already makes spillovers unbounded


@saved("network results")
class NetworkResults(AbsorbedResults):
    """Results of ``network_ppml``. Its effects are the structural ones.

    Attributes
    ----------
    on_boundary : bool
        Whether the maximum lies on the edge of the stable region.
    """

    def _show(self, model: DyadicModel[Any], inference: Inference[Any]) -> None:
        super()._show(model, inference)
        self.on_boundary = inference.estimate.on_boundary

    # What it shares with PPML.
    counterfactual, resistances = PPMLResults.counterfactual, PPMLResults.resistances
    node_regression, park_test = PPMLResults.node_regression, PPMLResults.park_test
    implied_cdf = PPMLResults.implied_cdf
    implied_quantile_effect = PPMLResults.implied_quantile_effect

    # What it lacks the features for. Each says so.
    equilibrium, reset_test = PPMLResults.equilibrium, PPMLResults.reset_test
    get_prediction = refused(
        "get_prediction",
        Feature.NO_SPILLOVERS,
        "Not available: a new row moves other pairs' flows too. Use ``predict``.",
    )
    score_test = refused(
        "score_test",
        Feature.NO_SPILLOVERS,
        "Not available: a new regressor passes through the multiplier.",
    )
    get_margeff = refused(
        "get_margeff",
        Feature.NO_SPILLOVERS,
        "Not available: a regressor moves other pairs' flows too. Use ``impacts``.",
    )
    percent_effects = refused(
        "percent_effects",
        Feature.NO_SPILLOVERS,
        "Not available: a slope leaves out the spillovers. Use ``impacts``.",
    )
    lr_test = profile_conf_int = compare_lr_test = refused(
        "lr_test", Feature.LIKELIHOOD_RATIO, "Not available: this is a pseudo-likelihood."
    )

    def spillovers(self) -> pd.Series:
        """How much the network adds to the flows.

        Returns
        -------
        pandas.Series
            ``multiplier`` is 1 / (1 - the sum of the lambdas). Against the flows at lambda = 0 with
            the same slopes and effects, ``average_improvement`` is the mean ratio of the flows and
            ``heterogeneity`` the ratio of their standard deviations. These two depend on the
            outcome's units.
        """
        return impacts.spillovers(self._estimate)

    def impacts(self) -> pd.DataFrame:
        """The average effect of each regressor on the log flows.

        Returns
        -------
        pandas.DataFrame
            ``direct`` is the effect of a pair's regressor on its own flow, ``total`` that of
            changing every pair's, and ``indirect`` the difference. ``direct_bse``,
            ``indirect_bse`` and ``total_bse`` are their standard errors.
        """
        return impacts.impacts(self._inference)

    def uniqueness(self) -> pd.Series:
        """Jeong and Lee's two conditions for a unique equilibrium. Each holds if it is below one.

        Returns
        -------
        pandas.Series
            ``stability`` is the largest load of the lambdas on the weights' eigenvalues.
            ``contraction`` bounds how far a change in the flows comes back through the
            resistances. It is sufficient and not necessary, and is NaN if a node has no flows.
        """
        return uniqueness.conditions(self._estimate)

    def profile(self, points: int = 15) -> pd.Series:
        """How far the pseudo-likelihood falls when one lambda moves and all else adjusts.

        Twice the fall is scaled by the ratio of the model's variance to the fit's, so that it can
        be read like a chi-squared statistic, whatever the units of the flows. On the boundary,
        that reading is only rough.

        Parameters
        ----------
        points : int
            About this many values of each lambda, across the stable region or four standard
            errors each way, whichever is less.

        Returns
        -------
        pandas.Series
            By the lambda's name and its value.
        """
        return profile.falls(self._inference, points)

    def plot_profile(self, points: int = 15, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw ``profile``, with the estimate as a dot and the chi-squared critical value dashed.

        A curve that stays under the dashed line shows a lambda of which the data say little. One
        that ends at its lowest point shows an estimate on the boundary.

        Returns
        -------
        matplotlib.figure.Figure
        """
        alpha = check_between("alpha", alpha, 0, 1)
        return profile.plot(self.profile(points), self._estimate.labelled(), alpha, ax)

    def _note_texts(self) -> list[str]:
        lags = slice(len(self._estimate.lags))
        weak = list(compress(self.model.exog_names, np.ptp(self.conf_int()[lags], axis=1) > WEAK))
        text = (
            f"Weakly identified: the 95% interval of {', '.join(weak)} is wider than {WEAK:g}, "
            "which is much of the stable region. See plot_profile()."
        )
        return super()._note_texts() + [text] * bool(weak)

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        unbounded = self.on_boundary and self._estimate.multiplier > 1e5
        right["Multiplier"] = "unbounded" if unbounded else f"{self._estimate.multiplier:.4g}"
        if len(self._estimate.lags):
            use_f = self.small_sample and self.use_t
            try:
                test = self.wald_test(
                    np.eye(len(self.params))[: len(self._estimate.lags)], use_f=use_f
                )
                statistic, pvalue = f"{test.statistic:.4g}", f"{test.pvalue:.3g}"
            except DyadicError:
                statistic = pvalue = "nan"
            name = "F" if use_f else "chi2"
            left[f"Wald {name}({len(self._estimate.lags)}), lambda = 0"] = statistic
            right[f"Prob > {name}"] = pvalue
        return left, right
