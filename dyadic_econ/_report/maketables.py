"""What the maketables package reads from results, under the names that it defines."""

from typing import Any

import pandas as pd

from dyadic_econ.errors import UnsupportedError

STATISTICS = {
    "N": "nobs",
    "r2": "rsquared",
    "adj_r2": "rsquared_adj",
    "r2_within": "rsquared_within",
    "pseudo_r2": "prsquared",
    "ll": "llf",
    "llnull": "llnull",
    "deviance": "deviance",
    "aic": "aic",
    "bic": "bic",
    "df_model": "df_model",
    "df_resid": "df_resid",
    "fvalue": "fvalue",
    "f_pvalue": "f_pvalue",
}


class MakeTables:
    """For the labelled results that fit returns."""

    _results: Any

    def _one_column(self) -> Any:
        if self._results.params.ndim > 1:
            raise UnsupportedError(
                "maketables takes one threshold to a column: use res.at(threshold)."
            )
        return self._results

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        results = self._one_column()
        columns = {
            "b": results.params,
            "se": results.bse,
            "t": results.tvalues,
            "p": results.pvalues,
        }
        for level in (95, 90):
            columns[f"ci{level}l"], columns[f"ci{level}u"] = results.conf_int(1 - level / 100).T
        return pd.DataFrame(columns, pd.Index(results.model.exog_names, name="Coefficient"))

    @property
    def __maketables_depvar__(self) -> str:
        return self._one_column().model.endog_names

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._one_column()._table_facts()["effects"]) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self._one_column()._table_facts()["Covariance"], "clustervar": None}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        results = self._one_column()
        fit = [key for key in ("r2", "pseudo_r2") if hasattr(results, STATISTICS[key])]
        return ["N", "se_type", *["correction"] * bool(results.bias_correction), *fit]

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"correction": "Bias correction"}

    def __maketables_stat__(self, key: str) -> Any:
        facts = self._one_column()._table_facts()
        texts = {"se_type": facts["Covariance"], "correction": facts["Correction"]}
        return texts.get(key) or getattr(self._results, STATISTICS.get(key, ""), None)
