"""The object that fit returns, which adds pandas labels to results."""

import copy
import pickle
from typing import Any, ClassVar, Self

import pandas as pd
from statsmodels.base.model import LikelihoodResultsWrapper

from dyadic_econ._report import maketables, reprs
from dyadic_econ._saving.files import replacing
from dyadic_econ._saving.saving import Saveable, load
from dyadic_econ._util.saved import State, saved


@saved("labelled results")
class DyadicResults(Saveable, LikelihoodResultsWrapper):
    """Puts pandas labels on a results object."""

    _wrap_attrs: ClassVar[dict[str, str]] = {
        **dict.fromkeys(["params", "bse", "tvalues", "pvalues", "params_uncorrected"], "columns"),
        "normalized_cov_params": "cov",
    }

    def _shown(self) -> reprs.Shown:
        return reprs.of_results(type(self._results).__name__, self._inference)

    __repr__, _repr_html_ = reprs.as_text, reprs.as_html

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """The covariance of the parameters, as a frame; or of ``r_matrix @ params``."""
        matrix = self._results.cov_params(*args, **kwargs)
        whole = not args and not kwargs.keys() & {"r_matrix", "column"}
        return self.model.data.wrap_output(matrix, "cov") if whole else matrix

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald confidence intervals at level ``1 - alpha``."""
        return pd.DataFrame(self._results.conf_int(alpha), self.model.exog_names)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the result for ``de.load``. If that fails, an earlier file stays as it was.

        Parameters
        ----------
        fname : str, path or file
            Where to write.
        remove_data : bool
            Whether to leave out the data. Once the file is written, this result loses them too.

        Examples
        --------
        >>> import io
        >>> import dyadic_econ as de
        >>> res = de.ols("weight ~ same_club + node(i, j)", de.datasets.load_karate()).fit()
        >>> res.save(io.BytesIO(), remove_data=True)
        """
        written = copy.copy(self) if remove_data else self
        if remove_data:
            written.remove_data()
        with replacing(fname) as file:
            pickle.dump(written, file, pickle.HIGHEST_PROTOCOL)
        self._results.__dict__ = vars(written._results)

    load = staticmethod(load)

    # What the maketables package reads, under the names that it defines.
    __maketables_coef_table__ = property(maketables.coefficients)
    __maketables_depvar__ = property(maketables.outcome)
    __maketables_fixef_string__ = property(maketables.effects)
    __maketables_vcov_info__ = property(maketables.covariance)
    __maketables_default_stat_keys__ = property(maketables.default_statistics)
    __maketables_stat_labels__ = property(maketables.statistic_labels)
    __maketables_stat__ = maketables.statistic

    def __copy__(self) -> Self:
        return type(self)(copy.copy(self._results))  # so that remove_data leaves the other whole

    def _saved_state(self) -> State:
        return {"results": self._results}

    def _restore_state(self, state: State) -> None:
        self._results = state["results"]
