"""The papers' simulation designs, and a Monte Carlo runner."""

from dyadic_econ.simulate._designs import (
    Design,
    censored_logistic,
    jeong_lee,
    jochmans,
    jochmans_linear,
    szini_linear,
    szini_sparse,
)
from dyadic_econ.simulate._runner import monte_carlo

__all__ = [
    "Design",
    "censored_logistic",
    "jeong_lee",
    "jochmans",
    "jochmans_linear",
    "monte_carlo",
    "szini_linear",
    "szini_sparse",
]
