"""Least squares with absorbed effects."""

from dyadic_econ._base.absorbed_model import AbsorbedModel
from dyadic_econ._base.ols_results import OLSResults
from dyadic_econ._design.checks import check_varies
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.estimate import Estimator
from dyadic_econ._index.estimator import LEAST_SQUARES
from dyadic_econ._util.saved import saved


@saved("ols model")
class DyadicOLS(AbsorbedModel):
    """Least squares with absorbed effects. ``de.ols`` calls its ``from_formula``.

    Parameters
    ----------
    endog, exog : array
        The outcome and the regressors. No constant is added.
    sender, receiver : array, optional
        The ids of each row's two ends.
    effects : {"two-way", "sender", "receiver", "node", "versus", "none"}
        Which effects to absorb.
    weights, var_weights : array, optional
        Two names for a precision, or for the number of trials behind a share. Each row stays one
        observation. In a formula model, any weights may also be a column's name.
    freq_weights : array, optional
        The number of identical rows that each row stands for. Every result, ``nobs`` included,
        is that of the repeated rows.
    sampling_weights : array, optional
        Each row's share of the population, in any scale. Averages are then weighted, and the
        covariance must be a robust one.
    offset : array, optional
        Added to the index. In a formula model, also a column's name.
    missing, bipartite
        As in ``from_formula``.

    Notes
    -----
    The mean is the index, ``x @ beta + effects + offset``. The log-likelihood is the normal one,
    with the error variance concentrated out.

    References
    ----------
    Cite Aronow, Samii and Assenova (2015) for ``dyadic`` errors, and Jochmans (2019) for ``trace``
    and ``logdet``.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> routes = de.datasets.load_flights().query("flights > 0")
    >>> formula = "log(flights) ~ log(distance) + sender(origin) + receiver(destination)"
    >>> de.ols(formula, routes).fit(cov_type="twoway").nobs
    5366
    """

    _results_class = OLSResults

    def _prepare(self, design: Design) -> tuple[Estimator, Design]:
        check_varies(design)
        return LEAST_SQUARES, design
