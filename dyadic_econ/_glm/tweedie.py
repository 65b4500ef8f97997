"""The Tweedie density for a power p between one and two, summed in logarithms.

The outcome is a sum of a Poisson number of Gamma variables (Dunn and Smyth, 2005). With dispersion
phi, that number has the mean mu^(2-p) / (phi (2-p)), and each part has the shape (2-p) / (p-1) and
the scale phi (p-1) mu^(p-1). statsmodels' own sum overflows when p is near one or phi is small.
"""

import numpy as np
from scipy import special

from dyadic_econ._util.typing import Floats

REACH = 48  # steps each way from the largest term, beyond which the terms are below rounding
STRIDE = 0.5  # of the terms' spread; sampling so smooth a bell this finely loses nothing


@np.errstate(divide="ignore")
def log_density(y: Floats, mean: Floats, dispersion: Floats, power: float) -> Floats:
    """Each row's log density, or at zero its log probability."""
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    out, positive = -rate, y > 0
    y, mean, rate, dispersion = (each[positive] for each in (y, mean, rate, dispersion))
    shape, scale = (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1)
    growth = np.log(rate) + shape * np.log(y / scale)  # of a term's logarithm, for each more part
    peak = np.maximum(np.round(y ** (2 - power) / (dispersion * (2 - power))), 1)
    stride = np.maximum(np.floor(STRIDE * np.sqrt(peak * (power - 1))), 1)
    total = np.full(len(y), -np.inf)
    for step in range(-REACH, REACH + 1):
        parts = np.maximum(peak + step * stride, 0)  # no parts add nothing
        term = parts * growth - special.gammaln(parts + 1) - special.gammaln(parts * shape)
        total = np.logaddexp(total, term)
    out[positive] += total + np.log(stride / y) - y / scale
    return out
