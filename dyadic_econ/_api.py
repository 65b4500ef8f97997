"""A function for each model: a formula and a frame go in, and a model to fit comes out.

Each one spells out the options of its class's ``from_formula``, so that an editor can offer them.
Any other keyword goes on to the class, whose error lists the valid ones.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.genmod import families

from dyadic_econ._base.model import DyadicModel
from dyadic_econ._distribution.model import DistributionRegression
from dyadic_econ._formula.namespace import caller_namespace
from dyadic_econ._glm.binary import DyadicLogit, DyadicProbit
from dyadic_econ._glm.custom import Family
from dyadic_econ._glm.general import DyadicGLM
from dyadic_econ._glm.negative_binomial import DyadicNegativeBinomial
from dyadic_econ._glm.ols import DyadicOLS
from dyadic_econ._glm.ppml import DyadicPPML
from dyadic_econ._glm.tobit import DyadicTobit
from dyadic_econ._iv.model import DyadicIV
from dyadic_econ._network.connectivity import Connectivity
from dyadic_econ._network.model import NetworkPPML
from dyadic_econ._pairwise.gmm_model import PairwiseGMM
from dyadic_econ._pairwise.model import PairwiseLogit, PairwiseOLS
from dyadic_econ._staggered.model import Staggered

Model = TypeVar("Model", bound=DyadicModel[Any])
ByRow = str | ArrayLike  # a column's name, or a value for each row


def _make(model: type[Model], arguments: dict[str, Any], names: Mapping[str, Any]) -> Model:
    """Pass a function's own arguments on, with the names that the formula may use."""
    options = {**arguments, "eval_env": names}
    others = options.pop("kwargs")
    return model.from_formula(**options, **others)


def ols(
    formula: str,
    data: Any,
    subset: Any = None,
    *,
    weights: ByRow | None = None,
    var_weights: ByRow | None = None,
    freq_weights: ByRow | None = None,
    sampling_weights: ByRow | None = None,
    offset: ByRow | None = None,
    missing: str = "drop",
    bipartite: bool = False,
    eval_env: int | Mapping[str, Any] = 0,
    **kwargs: Any,
) -> DyadicOLS:
    """Make a least squares model with absorbed effects.

    Parameters
    ----------
    formula : str
        An ordinary formula with effect terms: ``sender(a)``, ``receiver(b)``, ``node(a, b)``,
        ``versus(a, b)``, ``sender(a):year``, ``absorb(c)``, ``dyad(a, b)`` or ``| a + b``.
        A formula is Python code: do not run one from a stranger.
    data : pandas or polars frame
        One row per observation. It is never changed.
    subset : array, optional
        True for each row to use, or the labels of those rows.
    weights, var_weights : str or array, optional
        Two names for a precision. Each row stays one observation. A string names a column.
    freq_weights : str or array, optional
        The number of identical rows that each row stands for.
    sampling_weights : str or array, optional
        Each row's share of the population, in any scale. The covariance must be a robust one.
    offset : str or array, optional
        Added to the index.
    missing : {"drop", "raise"}
        What to do with incomplete rows. Dropped rows are listed in ``res.dropped``.
    bipartite : bool
        Whether senders and receivers are different things whose labels may coincide.
    eval_env : int, dict or patsy.EvalEnvironment
        Where the formula finds names that are not columns: this many frames above the caller,
        or in this dict or environment.

    Returns
    -------
    DyadicOLS
        Call its ``fit`` method.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> routes = de.datasets.load_flights().query("flights > 0")
    >>> formula = "log(flights) ~ log(distance) + sender(origin) + receiver(destination)"
    >>> de.ols(formula, routes).fit(cov_type="twoway").nobs
    5366
    """
    return _make(DyadicOLS, locals(), caller_namespace(eval_env))


def logit(
    formula: str,
    data: Any,
    subset: Any = None,
    *,
    weights: ByRow | None = None,
    var_weights: ByRow | None = None,
    freq_weights: ByRow | None = None,
    sampling_weights: ByRow | None = None,
    offset: ByRow | None = None,
    missing: str = "drop",
    bipartite: bool = False,
    eval_env: int | Mapping[str, Any] = 0,
    **kwargs: Any,
) -> DyadicLogit:
    """Make a logit model of links or contests, with absorbed effects.

    Parameters
    ----------
    formula : str
        The outcome is 0 or 1, a tie (0.5) in a contest, or a share.
    weights, var_weights : str or array, optional
        Two names for the number of trials behind a share.
    data, subset, missing, bipartite, eval_env
        As in `ols`, which also describes the effect terms.
    freq_weights, sampling_weights, offset : str or array, optional
        As in `ols`.

    Returns
    -------
    DyadicLogit
        Call its ``fit`` method.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> model = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate())
    >>> model.fit(bias_correction="analytic").params.round(2).tolist()
    [2.81]
    """
    return _make(DyadicLogit, locals(), caller_namespace(eval_env))


def probit(
    formula: str,
    data: Any,
    subset: Any = None,
    *,
    weights: ByRow | None = None,
    var_weights: ByRow | None = None,
    freq_weights: ByRow | None = None,
    sampling_weights: ByRow | None = None,
    offset: ByRow | None = None,
    missing: str = "drop",
    bipartite: bool = False,
    eval_env: int | Mapping[str, Any] = 0,
    **kwargs: Any,
) -> DyadicProbit:
    """Make a probit model of links or contests, with absorbed effects.

    Parameters
    ----------
    formula : str
        The outcome is 0 or 1, a tie (0.5) in a contest, or a share.
    weights, var_weights : str or array, optional
        Two names for the number of trials behind a share.
    data, subset, missing, bipartite, eval_env
        As in `ols`, which also describes the effect terms.
    freq_weights, sampling_weights, offset : str or array, optional
        As in `ols`.

    Returns
    -------
    DyadicProbit
        Call its ``fit`` method.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> de.probit("link ~ same_club + node(i, j)", de.datasets.load_karate()).fit().nobs
    561
    """
    return _make(DyadicProbit, locals(), caller_namespace(eval_env))


def ppml(
    formula: str,
    data: Any,
    subset: Any = None,
    *,
    weights: ByRow | None = None,
    var_weights: ByRow | None = None,
    freq_weights: ByRow | None = None,
    sampling_weights: ByRow | None = None,
    offset: ByRow | None = None,
    exposure: ByRow | None = None,
    missing: str = "drop",
    bipartite: bool = False,
    eval_env: int | Mapping[str, Any] = 0,
    **kwargs: Any,
) -> DyadicPPML:
    """Make a gravity model, to be fitted by Poisson pseudo-likelihood (PPML).

    Parameters
    ----------
    formula : str
        The outcome is a flow of zero or more, in levels and not in logarithms.
    exposure : str or array, optional
        A positive number for each row, whose logarithm is added to the offset.
    data, subset, missing, bipartite, eval_env
        As in `ols`, which also describes the effect terms.
    weights, var_weights, freq_weights, sampling_weights, offset : str or array, optional
        As in `ols`.

    Returns
    -------
    DyadicPPML
        Call its ``fit`` method.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.ppml(formula, de.datasets.load_flights()).fit(cov_type="dyadic")
    >>> bool(res.params["log(distance)"] < 0)
    True
    """
    return _make(DyadicPPML, locals(), caller_namespace(eval_env))


def glm(
    formula: str,
    data: Any,
    subset: Any = None,
    *,
    family: families.Family | Family | type | None = None,
    weights: ByRow | None = None,
    var_weights: ByRow | None = None,
    freq_weights: ByRow | None = None,
    sampling_weights: ByRow | None = None,
    offset: ByRow | None = None,
    exposure: ByRow | None = None,
    missing: str = "drop",
    bipartite: bool = False,
    eval_env: int | Mapping[str, Any] = 0,
    **kwargs: Any,
) -> DyadicGLM:
    """Make a generalised linear model of any family, with absorbed effects.

    Parameters
    ----------
    formula : str
        The outcome must lie in the family's range.
    family : statsmodels family or Family, optional
        The likelihood and its link. By default, the Gaussian.
    exposure : str or array, optional
        A positive number for each row, whose logarithm is added to the offset.
    data, subset, missing, bipartite, eval_env
        As in `ols`, which also describes the effect terms.
    weights, var_weights, freq_weights, sampling_weights, offset : str or array, optional
        As in `ols`.

    Returns
    -------
    DyadicGLM
        Call its ``fit`` method.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> import statsmodels.api as sm
    >>> routes = de.datasets.load_flights().query("flights > 0")
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> gamma = sm.families.Gamma(sm.families.links.Log())
    >>> de.glm(formula, routes, family=gamma).fit().converged
    True
    """
    return _make(DyadicGLM, locals(), caller_namespace(eval_env))


def negativebinomial(
    formula: str,
    data: Any,
    subset: Any = None,
    *,
    freq_weights: ByRow | None = None,
    sampling_weights: ByRow | None = None,
    offset: ByRow | None = None,
    exposure: ByRow | None = None,
    missing: str = "drop",
    bipartite: bool = False,
    eval_env: int | Mapping[str, Any] = 0,
    **kwargs: Any,
) -> DyadicNegativeBinomial:
    """Make a negative binomial model of counts, with absorbed effects.

    Parameters
    ----------
    formula : str
        The outcome is a count. The dispersion, ``alpha``, is the last parameter.
    exposure : str or array, optional
        A positive number for each row, whose logarithm is added to the offset.
    data, subset, missing, bipartite, eval_env
        As in `ols`, which also describes the effect terms.
    freq_weights, sampling_weights, offset : str or array, optional
        As in `ols`.

    Returns
    -------
    DyadicNegativeBinomial
        Call its ``fit`` method.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> model = de.negativebinomial("weight ~ same_club + node(i, j)", de.datasets.load_karate())
    >>> model.fit().params.index.tolist()
    ['same_club', 'alpha']
    """
    return _make(DyadicNegativeBinomial, locals(), caller_namespace(eval_env))


def tobit(
    formula: str,
    data: Any,
    subset: Any = None,
    *,
    left: float | ByRow | None = None,
    freq_weights: ByRow | None = None,
    sampling_weights: ByRow | None = None,
    offset: ByRow | None = None,
    missing: str = "drop",
    bipartite: bool = False,
    eval_env: int | Mapping[str, Any] = 0,
    **kwargs: Any,
) -> DyadicTobit:
    """Make a tobit model of an outcome that is censored from below, with absorbed effects.

    Parameters
    ----------
    formula : str
        The outcome may be ``log(0)``. Its standard deviation, ``sigma``, is the last parameter.
    left : number, str or array, optional
        Where the outcome is at or below this, only that much is known. It may differ by row.
        The default is zero.
    data, subset, missing, bipartite, eval_env
        As in `ols`, which also describes the effect terms.
    freq_weights, sampling_weights, offset : str or array, optional
        As in `ols`.

    Returns
    -------
    DyadicTobit
        Call its ``fit`` method.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> model = de.tobit("weight ~ same_club + node(i, j)", de.datasets.load_karate(), left=0)
    >>> model.fit().params.index.tolist()
    ['same_club', 'sigma']
    """
    return _make(DyadicTobit, locals(), caller_namespace(eval_env))


def iv(
    formula: str,
    data: Any,
    subset: Any = None,
    *,
    weights: ByRow | None = None,
    var_weights: ByRow | None = None,
    freq_weights: ByRow | None = None,
    sampling_weights: ByRow | None = None,
    offset: ByRow | None = None,
    missing: str = "drop",
    bipartite: bool = False,
    eval_env: int | Mapping[str, Any] = 0,
    **kwargs: Any,
) -> DyadicIV:
    """Make a two-stage least squares model with absorbed effects.

    Parameters
    ----------
    formula : str
        It lists the endogenous regressors and their instruments as ``[d ~ z1 + z2]``, or after
        a last bar as in fixest.
    data, subset, missing, bipartite, eval_env
        As in `ols`, which also describes the effect terms.
    weights, var_weights, freq_weights, sampling_weights, offset : str or array, optional
        As in `ols`.

    Returns
    -------
    DyadicIV
        Call its ``fit`` method.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> routes = de.datasets.load_flights().query("flights > 0")
    >>> effects = "sender(origin) + receiver(destination)"
    >>> res = de.iv(f"log(flights) ~ [log(distance) ~ same_state] + {effects}", routes).fit()
    >>> res.first_stage.index.tolist()
    ['log(distance)']
    """
    return _make(DyadicIV, locals(), caller_namespace(eval_env))


def pairwise_gmm(
    formula: str,
    data: Any,
    subset: Any = None,
    *,
    moments: int = 1,
    missing: str = "drop",
    bipartite: bool = False,
    eval_env: int | Mapping[str, Any] = 0,
    **kwargs: Any,
) -> PairwiseGMM:
    """Make Jochmans' GMM model of flows, which differences the effects out.

    Parameters
    ----------
    formula : str
        It needs ``sender(a) + receiver(b)`` or ``node(a, b)``, and one row for each pair.
    moments : {1, 2}
        The first suits errors whose spread is proportional to the mean, and the second those
        whose variance is nearer to the mean itself.
    data, subset, missing, bipartite, eval_env
        As in `ols`, which also describes the effect terms.

    Returns
    -------
    PairwiseGMM
        Call its ``fit`` method.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> de.pairwise_gmm(formula, de.datasets.load_flights(), moments=2).fit().converged
    True
    """
    return _make(PairwiseGMM, locals(), caller_namespace(eval_env))


def pairwise_logit(
    formula: str,
    data: Any,
    subset: Any = None,
    *,
    missing: str = "drop",
    bipartite: bool = False,
    eval_env: int | Mapping[str, Any] = 0,
    **kwargs: Any,
) -> PairwiseLogit:
    """Make a conditional logit over quadruples of nodes, which is free of the effects.

    Parameters
    ----------
    formula : str
        It needs ``sender(a) + receiver(b)`` or ``node(a, b)``, and one row for each pair.
    data, subset, missing, bipartite, eval_env
        As in `ols`, which also describes the effect terms.

    Returns
    -------
    PairwiseLogit
        Call its ``fit`` method.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> flights = de.datasets.load_flights().query("origin < 'E' and destination < 'E'")
    >>> formula = "I(flights > 0) ~ log(distance) + sender(origin) + receiver(destination)"
    >>> bool(de.pairwise_logit(formula, flights).fit().params["log(distance)"] < 0)
    True
    """
    return _make(PairwiseLogit, locals(), caller_namespace(eval_env))


def pairwise_ols(
    formula: str,
    data: Any,
    subset: Any = None,
    *,
    missing: str = "drop",
    bipartite: bool = False,
    eval_env: int | Mapping[str, Any] = 0,
    **kwargs: Any,
) -> PairwiseOLS:
    """Make a least squares model of double differences, which are free of the effects.

    Parameters
    ----------
    formula : str
        It needs ``sender(a) + receiver(b)`` or ``node(a, b)``, and one row for each pair.
    data, subset, missing, bipartite, eval_env
        As in `ols`, which also describes the effect terms.

    Returns
    -------
    PairwiseOLS
        Call its ``fit`` method.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> model = de.pairwise_ols("weight ~ same_club + node(i, j)", de.datasets.load_karate())
    >>> bool(model.fit().params["same_club"] > 0)
    True
    """
    return _make(PairwiseOLS, locals(), caller_namespace(eval_env))


def distribution_regression(
    formula: str,
    data: Any,
    subset: Any = None,
    *,
    quantiles: ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
    link: str = "logit",
    missing: str = "drop",
    bipartite: bool = False,
    eval_env: int | Mapping[str, Any] = 0,
    **kwargs: Any,
) -> DistributionRegression:
    """Make a distribution regression: a binary model at each threshold of the outcome.

    Parameters
    ----------
    formula : str
        The outcome may be continuous, censored or a count.
    quantiles : array, optional
        Levels in (0, 1) at which to set the thresholds. By default, a grid from 0.05 to 0.95.
    thresholds : array, optional
        The thresholds themselves, instead.
    link : {"logit", "probit"}
        The model for the probability that the outcome is at or below a threshold.
    data, subset, missing, bipartite, eval_env
        As in `ols`, which also describes the effect terms.

    Returns
    -------
    DistributionRegression
        Call its ``fit`` method.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> routes = de.datasets.load_flights().query("flights > 0")
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> de.distribution_regression(formula, routes, thresholds=[365, 730]).fit().params.shape
    (2, 1)
    """
    return _make(DistributionRegression, locals(), caller_namespace(eval_env))


def network_ppml(
    formula: str,
    data: Any,
    subset: Any = None,
    *,
    connectivity: Connectivity | pd.DataFrame | None = None,
    lags: str | Sequence[str] = ("sender", "receiver", "both"),
    fill: str = "neutral",
    missing: str = "drop",
    bipartite: bool = False,
    eval_env: int | Mapping[str, Any] = 0,
    **kwargs: Any,
) -> NetworkPPML:
    """Make a PPML model with spillovers between the flows of connected nodes.

    Parameters
    ----------
    formula : str
        It needs ``sender(a) + receiver(b)``, and one row for each ordered pair.
    connectivity : Connectivity or labelled frame
        The weights that link each node to its neighbours. They must be given.
    lags : tuple of str
        The spillovers to estimate: any of ``"sender"``, ``"receiver"`` and ``"both"``.
    fill : {"neutral", "zero"}
        The regressors of pairs that have no row: each one's two-way fit, or zero.
    data, subset, missing, bipartite, eval_env
        As in `ols`, which also describes the effect terms.

    Returns
    -------
    NetworkPPML
        Call its ``fit`` method.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> flights = de.datasets.load_flights()
    >>> hubs = flights.groupby("origin")["flights"].sum().nlargest(40).index
    >>> flights = flights[flights["origin"].isin(hubs) & flights["destination"].isin(hubs)]
    >>> W = de.Connectivity.from_coords(de.datasets.load_airports().loc[hubs], k=4)
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> de.network_ppml(formula, flights, connectivity=W, lags=["sender"]).exog_names
    ['lambda_sender', 'log(distance)']
    """
    return _make(NetworkPPML, locals(), caller_namespace(eval_env))


def staggered(
    formula: str,
    data: Any,
    subset: Any = None,
    *,
    treatment: str,
    time: str,
    unit: str | Sequence[str] | None = None,
    control: str = "not yet",
    family: str = "poisson",
    weights: ByRow | None = None,
    var_weights: ByRow | None = None,
    freq_weights: ByRow | None = None,
    sampling_weights: ByRow | None = None,
    offset: ByRow | None = None,
    missing: str = "drop",
    bipartite: bool = False,
    eval_env: int | Mapping[str, Any] = 0,
    **kwargs: Any,
) -> Staggered:
    """Make a model of a treatment that starts in different periods, as trade agreements do.

    A unit's *cohort* is its first treated period. Each cohort gets a coefficient for each period,
    and the results' ``att`` averages them. Units that are treated from their first period are
    dropped.

    Parameters
    ----------
    formula : str
        The outcome, effects for the units and the periods, and any other regressors, but not the
        treatment.
    treatment : str
        A column of zeros and ones, which never switches off.
    time : str
        The column of periods. Event time is in its units, or in periods if it holds no numbers.
    unit : str or list of str, optional
        The columns that name a unit. By default, the formula's two ends.
    control : {"not yet", "never"}
        The control group: all rows that are not yet treated, or only the units that never are. The
        second also estimates the periods before the start, and so allows ``pretrend_test``.
    family : {"poisson", "gaussian", "logit"}
        Whether to fit as `ppml`, `ols` or `logit` does.
    data, subset, missing, bipartite, eval_env
        As in `ols`, which also describes the effect terms.
    weights, var_weights, freq_weights, sampling_weights, offset : str or array, optional
        As in `ols`. Only frequencies and sampling weights count in the averages.

    Returns
    -------
    Staggered
        Call its ``fit`` method.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> panel = de.simulate.trade_world(nodes=20, years=4).draw(seed=0)
    >>> effects = "sender(exporter):year + receiver(importer):year + absorb(exporter, importer)"
    >>> res = de.staggered(f"trade ~ {effects}", panel, treatment="rta", time="year").fit("pair")
    >>> bool(res.att()["estimate"].item() > 0)
    True
    """
    return _make(Staggered, locals(), caller_namespace(eval_env))
