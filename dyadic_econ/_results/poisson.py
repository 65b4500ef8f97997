"""Results of Poisson pseudo-likelihood."""

from dyadic_econ._results.absorbed import AbsorbedResults
from dyadic_econ._results.notes import Note
from dyadic_econ.errors import CovarianceWarning


class PPMLResults(AbsorbedResults):
    """Results of ``ppml``."""

    def _covariance_notes(self, name: str) -> list[Note]:
        text = "nonrobust errors hold only for true Poisson counts. For flows, use HC0 or dyadic."
        return [Note(text, CovarianceWarning)] if name == "nonrobust" else []
