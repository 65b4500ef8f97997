"""A statsmodels family is taken for what it computes, whatever its class."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate
from statsmodels.genmod import families
from statsmodels.genmod.families import links, varfuncs

import dyadic_econ as de
from dyadic_econ import errors
from dyadic_econ._glm.tweedie import log_density

from support import TWO_WAY, build, close, dummies, fit, graph, span


@pytest.fixture
def frame():
    return graph(10, periods=2).eval("size = 1 + flow / 2")


def glm(frame, family, outcome="size", **options):
    return de.glm(f"{outcome} ~ x + z + {TWO_WAY}", frame, family=family, **options).fit()


def stretched(kind, factor=2.0):
    """A link derived from another, whose index is a multiple of that one's."""
    base = kind()

    class Stretched(kind):
        def __call__(self, p):
            return factor * base(p)

        def inverse(self, z):
            return base.inverse(z / factor)

        def deriv(self, p):
            return factor * base.deriv(p)

        def inverse_deriv(self, z):
            return base.inverse_deriv(z / factor) / factor

    return Stretched()


@pytest.mark.parametrize(
    ("family", "link", "outcome"),
    [
        (families.Poisson, links.Log, "flow"),
        (families.Gamma, links.Log, "size"),
        (families.Gaussian, links.Identity, "level"),
        (families.Poisson, links.Sqrt, "size"),
        (families.Binomial, links.Logit, "link"),
        (families.Binomial, links.Probit, "link"),
        (families.Binomial, links.CLogLog, "link"),
    ],
)
def test_a_derived_link_is_its_own(family, link, outcome, frame):
    frame.loc[frame["a"] == 3, ["flow", "link"]] = 0
    base, res = (glm(frame, family(each), outcome) for each in (link(), stretched(link)))
    assert res.nobs == base.nobs
    close(res.params, 2 * base.params, 1e-6)
    close(res.fittedvalues, base.fittedvalues, 1e-5)
    adjusted = (each.get_robustcov_results("pair", small_sample=True) for each in (res, base))
    close(*(each.tvalues for each in adjusted), 1e-4)


def test_a_derived_link_is_not_the_logarithm(frame):
    family = families.Poisson(stretched(links.Log))
    with pytest.raises(errors.OptionError, match="log link"):
        glm(frame, family, exposure="weight")
    with pytest.raises(errors.UnsupportedError, match="log link"):
        glm(frame, family).percent_effects()


def test_a_link_that_contradicts_itself_is_refused(frame):
    class Half(links.Log):
        def inverse(self, z):
            return 2.0**z

    with pytest.raises(errors.OptionError, match="contradict"):
        glm(frame, families.Poisson(Half()))


@pytest.mark.parametrize("kind", [families.Poisson, families.Gamma, families.Gaussian])
def test_a_replaced_variance_is_used(kind, frame):
    family = kind(links.Log())
    family.variance = varfuncs.Power(1.4)
    z = np.c_[frame[["x", "z"]], span(dummies(frame))]
    peer = sm.GLM(frame["size"], z, families.Tweedie(var_power=1.4)).fit(tol=1e-13)
    res = glm(frame, family)
    close([res.params, res.bse], [peer.params[:2], peer.bse[:2]], 1e-6)
    close(res.deviance, peer.deviance)
    family.variance = varfuncs.NegativeBinomial(2.0)
    with pytest.raises(errors.OptionError, match="does not go with its deviance"):
        glm(frame, family)


def test_changing_a_family_after_the_fit_changes_nothing(frame):
    family = families.Tweedie(links.Power(0.3), var_power=1.5)
    res = glm(frame, family)
    before = res.resid_pearson, res.get_margeff().margeff
    family.link.power, family.variance.power = 0.9, 1.9
    close(res.resid_pearson, before[0])
    close(res.get_margeff().margeff, before[1])


@pytest.mark.parametrize(
    ("family", "outcome", "value"),
    [
        (families.Gaussian(links.Log()), "size", 0),
        (families.Gaussian(links.Log()), "size", -1),
        (families.Gaussian(links.Logit(), check_link=False), "share", 1),
        (families.Tweedie(links.Power(-1), var_power=1.5), "size", 0),
    ],
)
def test_a_node_at_a_bound_of_the_mean_is_dropped(family, outcome, value, frame):
    frame["share"] = frame["size"] / (2 + frame["size"])
    frame["size"] = np.sqrt(frame["size"])
    frame.loc[frame["a"] == 3, outcome] = value
    res = glm(frame, family, outcome)
    assert res.converged and res.dropped.index.equals(frame.index[frame["a"] == 3])
    close(res.params, glm(frame.query("a != 3"), family, outcome).params, 1e-6)


@pytest.mark.parametrize("power", [1.001, 1.01, 1.5, 1.99])
@pytest.mark.parametrize("dispersion", [1e-4, 0.3, 5.0])
def test_the_tweedie_density_has_its_mass_and_its_mean(power, dispersion):
    def density(y):
        return np.exp(log_density(y, np.full(len(y), 2.0), np.full(len(y), dispersion), power))

    spread = np.sqrt(dispersion * 2**power)
    logs = np.linspace(np.log(max(2 - 9 * spread, 1e-90)), np.log(2 + 60 * spread), 60_001)
    y = np.exp(logs)
    mass, mean = (integrate.simpson(density(y) * y**k, x=logs) for k in (1, 2))
    close([mass + density(np.zeros(1))[0], mean], [1, 2], 1e-4)


@pytest.mark.parametrize(
    "family",
    [
        families.Tweedie(var_power=3),
        families.Tweedie(var_power=0.5),
        families.Tweedie(var_power=1.01),
        families.Tweedie(var_power=1.5, eql=True),
    ],
)
def test_every_tweedie_has_a_summary_and_no_infinite_likelihood(family, frame):
    res = glm(frame, family, "flow" if 1 < family.var_power < 2 else "size")
    assert "Tweedie" in str(res.summary())
    assert not np.isinf([res.llf, res.llnull, res.aic]).any()
    assert np.isfinite(res.llf) == (family.var_power == 1.01)


@pytest.mark.parametrize(
    ("link", "edge"),
    [(links.InversePower(), np.inf), (links.Sqrt(), 0), (links.InverseSquared(), np.inf)],
)
def test_an_interval_ends_where_the_link_does(link, edge, frame):
    res = glm(frame.eval("size = size ** 0.3")[::3], families.Gamma(link, check_link=False))
    found = res.get_prediction()
    lower, upper = found.conf_int(alpha=1e-300).T
    assert ((lower <= found.predicted) & (found.predicted <= upper)).all()
    assert edge in [*lower, *upper]
    with pytest.warns(errors.DataWarning, match="beyond the range"):
        res.predict(frame.assign(x=-1e3 * np.sign(res.params["x"])))


@pytest.mark.parametrize("model", ["ppml", "glm", "negativebinomial", "pairwise_gmm"])
def test_every_log_link_has_percent_effects(model, frame):
    res = build(model, graph()).fit()
    expected = 100 * np.expm1(np.c_[res.params, res.conf_int()][:2])
    assert res.percent_effects().index.tolist() == ["x", "z"]
    close(res.percent_effects(), expected)


@pytest.mark.parametrize("model", ["ols", "logit", "tobit", "iv", "pairwise_ols", "network_ppml"])
def test_no_other_model_has_percent_effects(model):
    with pytest.raises(errors.UnsupportedError, match="percent_effects"):
        fit(model, graph(16)).percent_effects()


def test_unusual_families_that_agree_with_themselves_are_taken(frame):
    class Clipped(links.Log):
        def inverse(self, z):
            return np.exp(np.minimum(z, 50))

    class Shifted(links.Link):
        def __call__(self, p):
            return np.log(p - 0.9)

        def inverse(self, z):
            return np.exp(z) + 0.9

        def deriv(self, p):
            return 1 / (p - 0.9)

    used = families.Binomial()
    sm.GLM(np.c_[frame["trips"], 1 + frame["trips"][::-1]], frame[["x"]], used).fit()
    close(glm(frame, used, "link").params, fit("logit", frame).params)
    poisson = build("ppml", frame, exposure="weight").fit().params
    for family in (families.Poisson(Clipped()), families.NegativeBinomial(alpha=1e-7)):
        close(glm(frame, family, "flow", exposure="weight").params, poisson, 1e-5)
    shifted = glm(frame, families.Gaussian(Shifted(), check_link=False))
    plain = glm(frame.eval("size = size - 0.9"), families.Gaussian(links.Log()))
    close(shifted.params, plain.params, 1e-6)
