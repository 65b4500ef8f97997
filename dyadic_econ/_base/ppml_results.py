"""The results class of Poisson pseudo-likelihood, which adds the tools of structural gravity."""

from typing import Any

import pandas as pd

from dyadic_econ._base.absorbed_results import AbsorbedResults
from dyadic_econ._formula.namespace import caller_namespace
from dyadic_econ._gravity import after_fit, implied, specification, structural
from dyadic_econ._gravity.welfare import GeneralEquilibrium
from dyadic_econ._util.elasticities import explains_elasticities
from dyadic_econ._util.saved import saved


@saved("ppml results")
class PPMLResults(AbsorbedResults):
    """Results of ``ppml``."""

    def implied_cdf(self, thresholds: Any, new_data: Any = None) -> pd.Series:
        """The share of flows at or below each threshold, if each were Poisson with its fitted mean.

        This is the benchmark for the distributions from ``distribution_regression``.

        Parameters
        ----------
        thresholds : array
        new_data : frame, optional
            The rows to average over. By default, the data's, with those predicted to be zero.
            Frequency and sampling weights are taken from its columns.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, de.datasets.load_flights()).fit()
        >>> res.implied_cdf([0, 365]).is_monotonic_increasing
        True
        """
        return implied.cdf(self._estimate, thresholds, new_data)

    def implied_quantile_effect(self, taus: Any, treated: Any, control: Any = None) -> pd.DataFrame:
        """The quantiles of ``implied_cdf`` in two scenarios, and their difference.

        This is the benchmark for the quantile effects from ``distribution_regression``. The effects
        are held fixed.

        Parameters
        ----------
        taus : array
            Levels between 0 and 1.
        treated, control : frame
            The rows with their regressors in each scenario. By default the control is the rows
            that were fitted.

        Returns
        -------
        pandas.DataFrame
            By quantile: ``control``, ``treated``, and the difference as ``estimate``.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> flights = de.datasets.load_flights()
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res, farther = de.ppml(formula, flights).fit(), flights.eval("distance = 2 * distance")
        >>> bool(res.implied_quantile_effect([0.9], farther)["estimate"].item() < 0)
        True
        """
        return implied.quantile_effect(self._estimate, taus, treated, control)

    def counterfactual(self, new_data: Any, equilibrium: bool = True) -> pd.DataFrame:
        """The flows under other regressors.

        Parameters
        ----------
        new_data : frame
            The data's rows, with some regressors changed.
        equilibrium : bool
            If true, hold each node's fitted sales and purchases fixed (conditional equilibrium),
            period by period. If false, hold the effects fixed. Totals run over the rows of the
            fit, so without domestic flows they leave those out.

        Returns
        -------
        pandas.DataFrame
            For each row kept: ``baseline``, ``counterfactual`` and their difference, ``change``.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> flights = de.datasets.load_flights()
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, flights).fit()
        >>> flows = res.counterfactual(flights.assign(distance=flights["distance"] + 500))
        >>> bool(abs(flows["change"].sum()) < 1e-3)
        True
        """
        return structural.counterfactual(self._estimate, new_data, equilibrium)

    @explains_elasticities
    def equilibrium(
        self,
        new_data: Any = None,
        theta: Any = None,
        period: Any = None,
        *,
        tariff: str | None = None,
        new_tariff: Any = None,
        sector: str | None = None,
        production: Any = None,
        supply_elasticity: float = 0.0,
        deficits: str = "additive",
        productivity: Any = None,
        baseline: str = "observed",
        time: str | None = None,
    ) -> GeneralEquilibrium:
        """Prices, flows and welfare under other regressors, in full general equilibrium.

        The fit's rows must hold every ordered pair of nodes, and each node's sales to itself. It
        warns if the outcome looks like shares, or if the scenario changes those domestic sales.

        Parameters
        ----------
        new_data : frame, optional
            The data's rows, with some regressors changed.
        theta : float
            The trade elasticity, which is the elasticity of substitution less one. It has no
            default, unless ``tariff`` lets it be estimated.
        period : label, optional
            The one period to solve. By default, each is solved on its own.
        tariff : str, optional
            The column of tariff rates, with 0.25 for 25%, whose new values are in ``new_data``.
            They then raise revenue, and the flows must be net of them. A regressor that equals
            log(1 + tariff) is no part of the shock. Without ``theta``, that is minus its slope,
            less one, and the intervals carry its uncertainty.
        new_tariff : str, array or number, optional
            The new rates, if ``new_data`` does not hold them.
        sector, production, supply_elasticity, deficits, productivity
            As in ``general_equilibrium``. An estimated theta is the same in every sector.
        baseline : {"observed", "fitted"}
            The flows from which the shock starts.
        time : str, optional
            The column of periods. By default, the one by which the nodes' effects vary.

        Returns
        -------
        GeneralEquilibrium
            With tariffs, sectors or zero deficits, a ``TariffEquilibrium``.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> world = de.simulate.trade_world(nodes=20, years=4)
        >>> panel = world.draw(seed=0)
        >>> res = de.ppml(world.formula, panel).fit("weidner-zylkin", bias_correction="analytic")
        >>> ge = res.equilibrium(panel.assign(rta=0), theta=4, period=2003)
        >>> ge.nodes.columns[:4].tolist()
        ['welfare', 'real_income', 'price', 'price_index']
        """
        tariffs = after_fit.Tariffs(tariff, new_tariff, sector, production)
        options = tariffs, supply_elasticity, deficits, productivity, baseline, time
        return after_fit.from_fit(self._inference, new_data, theta, period, *options)

    def reset_test(self) -> specification.SpecificationTest:
        """Ramsey's RESET: does the square of the fitted index, effects included, add anything?

        The model is fitted again with that regressor, which is tested under this fit's
        covariance. Both fits are without any bias correction. With pair effects the test rejects
        true models, and warns.

        Returns
        -------
        SpecificationTest

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> de.ppml(formula, de.datasets.load_flights()).fit().reset_test().pvalue < 0.05
        True
        """
        return specification.reset(self._inference)

    def park_test(self) -> specification.ParkTest:
        """Estimate the power of the mean to which the variance is proportional, and test for 2.

        A power of 1 suits Poisson, and 2 suits Gamma or least squares on logs. PPML is consistent
        for any power, so the test is only about precision.

        Returns
        -------
        ParkTest

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> 1 < de.ppml(formula, de.datasets.load_flights()).fit().park_test().power < 3
        True
        """
        return specification.park(self._estimate)

    @explains_elasticities
    def resistances(
        self, size: Any = None, elasticity: float = 5, reference: Any = None
    ) -> pd.DataFrame:
        """Anderson and van Wincoop's multilateral resistances.

        Parameters
        ----------
        size : pandas.Series, optional
            Each node's size, indexed by node or by node and period. By default, its fitted sales
            and purchases. Totals run over the rows of the fit.
        elasticity : float
            The elasticity of substitution.
        reference : label, optional
            The node whose inward resistance is one. By default, their geometric mean is one.

        Returns
        -------
        pandas.DataFrame
            ``outward`` and ``inward``, for each node.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> flights = de.datasets.load_flights()
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, flights).fit()
        >>> float(res.resistances(reference="ATL").loc["ATL", "inward"])
        1.0
        """
        return structural.resistances(self._estimate, size, elasticity, reference)

    def node_regression(
        self, formula: str, nodes: pd.DataFrame, size: Any = None
    ) -> dict[str, Any]:
        """Regress the effects, net of size and resistance, on node characteristics.

        Parameters
        ----------
        formula : str
            The right side, such as ``"log(income)"``.
        nodes : pandas.DataFrame
            The characteristics, indexed by node.
        size : str or pandas.Series
            A size from outside the flows, such as GDP.

        Returns
        -------
        dict
            statsmodels OLS results for ``"sender"`` and ``"receiver"``. Their errors take the
            effects as known.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> flights = de.datasets.load_flights()
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, flights).fit()
        >>> airports = de.datasets.load_airports().assign(one=1.0)
        >>> res.node_regression("latitude", airports, size="one")["sender"].params.index.tolist()
        ['Intercept', 'latitude']
        """
        return structural.node_regression(self._estimate, formula, nodes, size, caller_namespace(0))
