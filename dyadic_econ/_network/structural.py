"""The network model's structural effects, and how its flows answer to other regressors."""

from dataclasses import dataclass

import numpy as np

from dyadic_econ._design.checks import require_ends
from dyadic_econ._design.design import Design, change
from dyadic_econ._design.schema import NewRows
from dyadic_econ._index.predictor import Predictor
from dyadic_econ._network.grid import Network, additive_part, fill
from dyadic_econ._network.multiplier import Multiplier, lagged, on_effects
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DataError


def level_places(design: Design) -> Ints:
    """Each level's place among the N sender effects and then the N receiver effects."""
    layout, ends = design.layout, require_ends(design.ends, "Network PPML")
    places = np.zeros(layout.size, dtype=np.intp)
    for effect, codes in zip(design.schema.effects, layout.codes, strict=True):
        places[codes] = ends.first if effect.term.role == "sender" else ends.size + ends.second
    return places


def log_flows(
    beta: Floats, matrices: Floats, effects: Floats, places: Ints
) -> tuple[Floats, Floats]:
    """The regressors' index after the multiplier, and the log flows, in every cell."""
    solved = np.tensordot(beta, matrices, 1)
    alpha = np.zeros(2 * len(solved))
    alpha[places] = effects
    return solved, solved + alpha[: len(solved), None] + alpha[len(solved) :]


class StructuralEffects:
    """Maps the fitted effects to the structural ones, S(M) - X beta, over the layout's levels."""

    def __init__(self, w: Floats, lam: Floats, places: Ints, component: Ints) -> None:
        self._w, self._lam, self._places = w, lam, places
        size, mix = len(w), on_effects(w, lam)[places]
        # An effect that rests on a dropped node's, or on another component's, is not identified.
        group = np.full(2 * size, -1)
        group[places] = component
        self.known = (component >= 0) & ~((mix != 0) & (group != component[:, None])).any(axis=1)
        self._mix = mix[:, places] * (component >= 0)
        sign = np.where(places < size, 1.0, -1.0) * self.known
        same = component == component[:, None]
        self._normalise = np.eye(len(places)) - same * np.outer(sign, sign) / np.maximum(
            same @ sign**2, 1
        )

    def _inverse(self, flows: Floats) -> Floats:
        return flows - np.tensordot(self._lam, lagged(self._w, flows), 1)

    def _levels(self, flows: Floats) -> Floats:
        return additive_part(flows)[..., self._places]

    def values(self, solved: Floats, direct: Floats, effects: Floats) -> Floats:
        """Given the regressors' index after and before the multiplier, and the fitted effects."""
        raw = self._levels(self._inverse(solved) - direct) + self._mix @ effects
        return np.where(self.known, self._normalise @ raw, np.nan)

    def derivatives(
        self, log_flows: Floats, lags: Ints, x: Floats, matrices: Floats
    ) -> tuple[Floats, Floats]:
        """The derivatives in the fitted effects, and in the parameters at fixed fitted effects."""
        direct = np.concatenate([lagged(self._w, log_flows)[lags], x])
        by_parameter = self._levels(self._inverse(matrices) - direct)
        return (self._normalise @ self._mix).T, by_parameter @ self._normalise.T


@saved("network predictor")
@dataclass(frozen=True)
class NetworkPredictor:
    """New rows replace the data's in their cells, with the structural effects held fixed."""

    plain: Predictor  # knows which rows are at a limit or not identified
    network: Network
    lam: Floats
    beta: Floats  # with zeros for omitted columns
    places: Ints
    direct: Floats  # the regressors' index in each supplied cell
    log_flows: Floats

    def response(self, shift: Floats, equilibrium: bool = False) -> Floats:
        """The change in every log flow, given that in the supplied cells' own index."""
        multiplier = Multiplier.of(self.network.w, deflate=equilibrium)
        return multiplier.apply(self.lam, self.network.fill(shift[:, None])[0]).ravel()

    def index(self, new: NewRows) -> Floats:
        size, network, usable = len(self.network.w), self.network, new.usable
        first, second = np.sort(self.places[new.layout.codes], axis=0)
        cells, direct = first * size + second - size, new.x @ self.beta
        before = network.fill(self.direct[:, None])[0].ravel()
        after = before.copy()
        after[cells[usable]] = direct[usable]
        if change(after[cells[usable]], direct[usable]).any():
            raise DataError(
                "The new rows repeat a pair with different regressors. Predict one scenario "
                "at a time."
            )
        shift, log_flows = change(before, after), self.log_flows.ravel()
        if shift.any():
            supplied = np.union1d(network.cells, cells[usable])
            moved = fill(size, supplied, shift[supplied, None], network.rule)[0]
            log_flows = log_flows + Multiplier.of(network.w, False).apply(self.lam, moved).ravel()
        plain = self.plain.index(new)
        # A change in an omitted regressor would spill over to every flow.
        unknown = self.plain.whole.excludes(new.x, new.layout) & usable & (self.beta == 0).any()
        return np.where(np.isfinite(plain), log_flows[cells], plain) + (
            np.nan if unknown.any() else 0
        )
