"""Two-stage least squares with absorbed effects."""

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from dyadic_econ._base.model import WEIGHTS_AND_OFFSET
from dyadic_econ._base.row_members import RowMembers
from dyadic_econ._data.columns import as_floats
from dyadic_econ._design import checks
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.estimate import Estimator
from dyadic_econ._estimate.features import Unavailable
from dyadic_econ._iv.estimator import IVEstimator, check_order_condition
from dyadic_econ._iv.exogeneity import flag_exogenous_terms
from dyadic_econ._iv.results import IVResults
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._solver.families import Gaussian
from dyadic_econ._solver.newton import MAXITER, TOL
from dyadic_econ._util.messages import check_choices, listing
from dyadic_econ._util.progress import clock
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import (
    DataError,
    OptionError,
    UnsupportedError,
)


@saved("iv model")
class DyadicIV(RowMembers):
    """Two-stage least squares with absorbed effects. ``de.iv`` is its ``from_formula``.

    A formula lists the endogenous regressors and their instruments as ``[d ~ z1 + z2]``, or after
    a last bar as in fixest. It takes the parameters of `DyadicOLS`, and from arrays two more.

    Parameters
    ----------
    endogenous : str or list of str
        The names of some columns of ``exog``.
    instruments : array or frame
        The instruments that are not in ``exog``.

    References
    ----------
    Cite Aronow, Samii and Assenova (2015) for ``dyadic`` errors, and Sanderson and Windmeijer
    (2016) for the conditional F.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> routes = de.datasets.load_flights().query("flights > 0")
    >>> effects = "sender(origin) + receiver(destination)"
    >>> res = de.iv(f"log(flights) ~ [log(distance) ~ same_state] + {effects}", routes).fit("pair")
    >>> bool(res.first_stage.loc["log(distance)", "wald"] > 10)
    True
    """

    _results_class = IVResults
    _takes_instruments = True
    _row_options = WEIGHTS_AND_OFFSET

    def _prepare(
        self, design: Design, endogenous: Any = None, instruments: Any = None
    ) -> tuple[Estimator, Design]:
        if design.instruments is None:
            design = _with_instruments(design, endogenous, instruments)
        elif endogenous is not None or instruments is not None:
            raise OptionError("A formula names its own instruments, as in [d ~ z].")
        checks.check_varies(design)
        check_order_condition(design.schema.endogenous, design.schema.instruments)
        return IVEstimator(title="Dyadic IV", family=Gaussian()), flag_exogenous_terms(design)

    @clock()
    @serial_blas()
    def fit(
        self,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        start_params: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        *,
        small_sample: bool = False,
        bias_correction: None = None,
        **unknown: Any,
    ) -> Any:
        """Fit both stages.

        Parameters
        ----------
        cov_type, cov_kwds, use_t, small_sample
            As in `DyadicLogit.fit`. They apply to the first stage's test too.
        start_params, maxiter, tol
            Ignored, since the estimate has a closed form.
        bias_correction : None
            Any other is refused, since the effects do not bias a linear model.

        Returns
        -------
        IVResults
        """
        self._check_fit(maxiter, tol, unknown)
        if bias_correction is not None:
            raise UnsupportedError(
                f"bias_correction={bias_correction!r} is not valid for iv: the effects do not bias "
                "a linear model, and it does nothing for weak instruments."
            )
        request = self._request(cov_type, cov_kwds, small_sample)
        return self._report(self._estimator.fit(self._design), request, use_t)

    def _profile(self, params: Any) -> NoReturn:
        raise Unavailable(
            "Two-stage least squares has no likelihood. Use the results' wald_test and predict."
        )

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available for given slopes. Use the results' ``predict``."""
        self._profile(None)

    def _why_not(self, name: str) -> str:
        if name == "fit_constrained":
            return "fix a slope with a term such as offset(-1 * x), or test it with wald_test"
        return super()._why_not(name)

    def _is_plain_regression(self) -> bool:
        return False


def _with_instruments(design: Design, endogenous: Any, instruments: Any) -> Design:
    """For a model from arrays."""
    if endogenous is None or instruments is None:
        raise OptionError("From arrays, this needs endogenous= and instruments=.")
    names = check_choices("endogenous", endogenous, design.schema.names)
    labelled = isinstance(instruments, pd.DataFrame | pd.Series)
    table = pd.DataFrame(instruments).rename(
        columns=lambda c: c if isinstance(c, str) else f"z{c + 1}"
    )
    if clash := set(table.columns) & set(design.schema.names):
        raise DataError(f"{listing(clash)} is in both exog and instruments.")
    columns = [
        as_floats(
            design.source.values(c if labelled else c.array, design.rows, "instruments"), name
        )
        for name, c in table.items()
    ]
    z = np.reshape(columns, (len(columns), len(design.y))).T
    design.source.refuse(np.isinf(z).any(axis=1), design.rows, "An instrument is infinite")
    schema = replace(design.schema, endogenous=tuple(names), instruments=tuple(table.columns))
    design, missing = replace(design, schema=schema, instruments=z), np.isnan(z).any(axis=1)
    if missing.all():
        raise DataError("No rows are left: an instrument is missing in every one.")
    return design.without(missing, "missing") if missing.any() else design
