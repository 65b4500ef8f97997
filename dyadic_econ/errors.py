"""Everything that the package raises and warns.

Examples
--------
>>> import dyadic_econ as de
>>> try:
...     de.ppml("flights ~ log(distnce)", de.datasets.load_flights())
... except de.errors.FormulaError as error:
...     print(error)
There is no column 'distnce'. Did you mean 'distance'?
"""


class DyadicError(ValueError):
    """The root of every error that the package raises."""


class FormulaError(DyadicError):
    """The formula cannot be read or evaluated."""


class DataError(DyadicError):
    """The data hold values that the model cannot use."""


class OptionError(DyadicError):
    """An argument is unknown, or its value is not one of the valid ones."""


class EstimationError(DyadicError):
    """The data do not identify what was asked for."""


class UnsupportedError(DyadicError):
    """The method is not valid for this model."""


class SizeError(DyadicError):
    """The job would exceed the memory limit."""


class SavedResultsError(DyadicError):
    """A saved result cannot be read, or lacks the data for this request."""


class FetchError(DyadicError):
    """A data set cannot be downloaded or kept, or its file is not the expected one."""


class MissingExtraError(DyadicError, ImportError):
    """An optional dependency is not installed."""


class DyadicWarning(UserWarning):
    """The root of every warning that the package gives."""


class DataWarning(DyadicWarning):
    """The data are usable, but look like a mistake."""


class MissingIdWarning(DataWarning):
    """Rows were dropped because an id is missing or blank."""


class SimilarIdsWarning(DataWarning):
    """Some ids look like one id written in two ways, or the two ends differ in type."""


class MirroredRowsWarning(DataWarning):
    """Undirected pairs appear in both orders."""


class NoVariationWarning(DyadicWarning):
    """Rows were dropped because an effect's outcome never varies."""


class SeparationWarning(DyadicWarning):
    """Rows or quadruples were dropped because they are perfectly predicted."""


class OmittedRegressorWarning(DyadicWarning):
    """A regressor is absorbed, collinear or separated."""


class DisconnectedWarning(DyadicWarning):
    """The effects fall into groups that cannot be compared."""


class ConvergenceWarning(DyadicWarning):
    """The first-order conditions do not hold at exit."""


class FailedFitWarning(DyadicWarning):
    """Some of several fits could not be made, and the others went on."""


class CovarianceWarning(DyadicWarning):
    """Standard errors are unavailable or should not be trusted."""


class NotIdentifiedWarning(DyadicWarning):
    """A requested quantity is not identified, and is NaN or arbitrary."""


class PerColumnWarning(DyadicWarning):
    """Marginal effects are those of a transformed column, not of the variable behind it."""


class BeyondGridWarning(DyadicWarning):
    """A quantile lies outside the range of the thresholds."""


class BoundaryWarning(DyadicWarning):
    """The estimate lies on the edge of the stable region, where standard errors do not hold."""


class WeakInstrumentWarning(DyadicWarning):
    """The instruments explain too little of an endogenous regressor."""
