"""Logit and probit with absorbed effects."""

from dyadic_econ._base.absorbed_model import AbsorbedModel
from dyadic_econ._design.checks import check_binary, check_varies
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.estimate import Estimator
from dyadic_econ._index.estimator import IndexEstimator
from dyadic_econ._solver.families import Logit, Probit
from dyadic_econ._util.saved import saved

LOGIT = IndexEstimator(title="Dyadic Logit", family=Logit())
PROBIT = IndexEstimator(title="Dyadic Probit", family=Probit())


def _checked(design: Design) -> Design:
    check_binary(design, shares=True)
    check_varies(design)
    return design


@saved("logit model")
class DyadicLogit(AbsorbedModel):
    """Logit with absorbed effects. ``de.logit`` calls its ``from_formula``.

    The parameters are those of `DyadicOLS`. The outcome is 0 or 1, a tie (0.5) in a contest, or a
    share whose number of trials is given as ``weights``.

    Notes
    -----
    The probability is the logistic function of ``x @ beta + effects + offset``.

    References
    ----------
    Cite Fernández-Val and Weidner (2016) for ``analytic``, or Graham (2017) under ``node``;
    Jochmans (2019) for ``trace`` and ``logdet``; and Bradley and Terry (1952) for ``versus``.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> formula = "I(flights > 0) ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.logit(formula, de.datasets.load_flights()).fit()
    >>> bool(res.params["log(distance)"] < 0)
    True
    """

    def _prepare(self, design: Design) -> tuple[Estimator, Design]:
        return LOGIT, _checked(design)


@saved("probit model")
class DyadicProbit(AbsorbedModel):
    """Probit with absorbed effects. ``de.probit`` calls its ``from_formula``.

    The parameters and outcomes are those of `DyadicLogit`.

    Notes
    -----
    The probability is the normal distribution function of ``x @ beta + effects + offset``.
    The errors use the expected information, unless you pass ``small_sample=True`` or
    ``cov_kwds={"information": "observed"}``.

    References
    ----------
    Cite Fernández-Val and Weidner (2016) for ``analytic``, and Jochmans (2019) for ``trace`` and
    ``logdet``.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> club = de.datasets.load_karate()
    >>> model = de.DyadicProbit(
    ...     club["link"], club[["same_club"]], sender=club["i"], receiver=club["j"], effects="node"
    ... )
    >>> model.fit().params.index.tolist()
    ['same_club']
    """

    def _prepare(self, design: Design) -> tuple[Estimator, Design]:
        return PROBIT, _checked(design)
