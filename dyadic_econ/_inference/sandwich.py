"""From the rows' influence psi to a covariance that is fit to report.

The raw matrix is factor * sum over rows a, b of weight(a, b) * psi[a] psi[b]'. It may then be
raised to a floor or repaired, and an entry without a positive variance becomes NaN.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dyadic_econ._inference.cov_types import COV_TYPES, CovType
from dyadic_econ._inference.dependence import Dependence, Independent, product
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Mask

NEGLIGIBLE = 1e-10  # relative to HC0; a variance this small is zero but for rounding
ROWS = Independent()


class CheckedMatrix(NamedTuple):
    """A covariance matrix, with NaN in the rows and columns of the invalid entries."""

    matrix: Floats
    invalid: Mask
    repaired: bool

    def mixed(self, mix: Floats) -> "CheckedMatrix":
        """The same for mix @ estimates."""
        matrix = blank(
            mix @ np.nan_to_num(self.matrix) @ mix.T, touched(mix, np.isnan(self.matrix.diagonal()))
        )
        return CheckedMatrix(matrix, touched(mix, self.invalid), self.repaired)


def touched(mix: Floats, marked: Mask) -> Mask:
    """The rows of mix that draw on any of the marked estimates."""
    return np.asarray(mix[:, marked].any(axis=1))


@saved("covariance")
@dataclass(frozen=True)
class Covariance:
    """A chosen covariance, bound to the rows of a fit."""

    name: str
    label: str
    dependence: Dependence = ROWS
    factor: float = 1.0
    psd: bool = False
    clusters: int | None = None
    # Scores sum to zero in a cluster that has effects, so it cannot serve for the effects' errors.
    for_effects: Dependence | None = None
    options: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    effects_label: str = ""  # names for_effects
    rows: Independent = ROWS  # what HC0 would be, which is the yardstick of a repair
    small_sample: bool = False
    floored: bool = False  # whether no variance may be less than the blocks alone give
    observed: bool = False  # whether the influence is that under the observed information

    @property
    def type(self) -> CovType:
        return COV_TYPES[self.name]

    def raw(self, psi: Floats, diagonal: bool = False, partner: Floats | None = None) -> Floats:
        """The products of psi with itself, or the symmetric part of those with a partner."""
        if partner is None:
            return self.factor * self.dependence.cross(psi, diagonal)
        return (self.raw(psi + partner, diagonal) - self.raw(psi - partner, diagonal)) / 4

    def estimate(
        self, psi: Floats, partner: Floats | None = None, more: Any = 0.0
    ) -> CheckedMatrix:
        """Apply the covariance to the influence, add more, and repair an indefinite sum."""
        matrix = np.nan_to_num(self.raw(psi, False, partner))  # a factor may be NaN
        repairs = self.psd and not self.floored
        plain = matrix
        if not isinstance(self.dependence, Independent):
            plain = self.rows.cross(psi) if repairs else np.diag(self.rows.cross(psi, True))
        if self.floored:
            matrix = floor(self.dependence, psi, matrix)
        matrix = matrix + more
        invalid = ~(matrix.diagonal() > NEGLIGIBLE * plain.diagonal())
        matrix, repaired = clip(matrix, plain) if repairs else (matrix, False)
        return CheckedMatrix(blank((matrix + matrix.T) / 2, invalid), invalid, repaired)

    def joint(self, own: Floats, through: Floats) -> Floats:
        """The covariance of many functions, given the two parts of their influence.

        Only its correlations are meant for use: the variances come from of_functions.
        """
        if self.for_effects is None:
            return np.nan_to_num(self.estimate(own + through).matrix)
        if self.floored:
            return self._through_effects(own) + floor(self.dependence, through, self.raw(through))
        effects = clip(self.for_effects.cross(own), own.T @ own)[0]
        return effects + clip(self.raw(through), through.T @ through)[0]

    def _through_effects(self, own: Floats, diagonal: bool = False) -> Floats:
        dependence = self.for_effects or ROWS
        raw = dependence.cross(own, diagonal)
        return floor(dependence, own, raw) if self.floored else raw

    def averages_note(self) -> str:
        """Say how this covariance reaches the effects and averages of them."""
        if self.for_effects is None:
            return f"Covariance: {self.label}.{self.type.remark_on_effects}"
        own = self.effects_label or ("HC0" if isinstance(self.for_effects, Independent) else "pair")
        return (
            f"Covariance: {self.label} for the part that comes from the slopes, and {own} for the "
            "part that comes from the effects, whose scores sum to zero within a node."
        )

    def of_functions(
        self,
        own: Floats,
        psi: Floats,
        jacobian: Floats,
        slopes: Floats,
        restored: Floats,
        diagonal: bool = False,
        partner: Floats | None = None,
    ) -> Floats:
        """The covariance of functions whose influence is own + psi @ jacobian.

        own acts through the effects, and slopes is the covariance reported for the slopes.
        restored holds independent rows for what the clusters' sums of own leave out.
        """
        more = product(restored, restored, diagonal)
        if not self.type.robust or self.for_effects:
            bad = np.isnan(slopes.diagonal())
            matrix = product(jacobian, np.nan_to_num(slopes) @ jacobian, diagonal)
            matrix = matrix + self._through_effects(own, diagonal) + more
            invalid = jacobian[bad].any(axis=0) | ((matrix if diagonal else matrix.diagonal()) < 0)
            return np.where(invalid, np.nan, matrix) if diagonal else blank(matrix, invalid)
        total = own + psi @ jacobian
        if not diagonal:
            return self.estimate(total, partner, more).matrix
        variance = self.raw(total, True, partner)
        variance = more + (floor(self.dependence, total, variance) if self.floored else variance)
        return np.where(variance > NEGLIGIBLE * self.rows.cross(total, True), variance, np.nan)


def floor(dependence: Dependence, psi: Floats, raw: Floats) -> Floats:
    """Raise a covariance, or its diagonal, to what the blocks give on their own."""
    blocks = dependence.blocks()
    if blocks is dependence:
        return raw
    least = blocks.cross(psi, raw.ndim == 1)
    if raw.ndim == 1:
        return np.maximum(raw, least)
    both = least + clip(raw - least, least)[0]
    variance, repaired = np.maximum(raw.diagonal(), least.diagonal()), both.diagonal()
    scale = np.sqrt(np.divide(variance, repaired, out=np.zeros(len(raw)), where=repaired > 0))
    return both * np.outer(scale, scale)


def blank(matrix: Floats, invalid: Mask) -> Floats:
    return np.where(invalid | invalid[:, None], np.nan, matrix)


def clip(matrix: Floats, plain: Floats) -> tuple[Floats, bool]:
    """Write matrix = L C L' with L L' = plain, and clip the eigenvalues of C at zero."""
    scale = np.sqrt(plain.diagonal())
    scale = np.where(scale > 0, scale, 1.0)
    outer = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(plain / outer)
    keep = values > 1e-14 * values.max(initial=0.0)
    root, inverse = (vectors[:, keep] * values[keep] ** power for power in (0.5, -0.5))
    values, vectors = np.linalg.eigh(inverse.T @ (matrix / outer) @ inverse)
    if values.min(initial=0.0) > -1e-8:
        return matrix, False
    half = root @ vectors * np.sqrt(np.maximum(values, 0.0))
    return half @ half.T * outer, True
