from typing import Any

from dyadic_econ._util.typing import Floats, Ints

def gather(codes: Ints, values: Floats, effects: Floats, out: Floats) -> None: ...
def scatter(codes: Ints, values: Floats, levels: int, z: Floats) -> Floats: ...
def orthonormalise(
    bounds: Ints, columns: Floats, w: Floats, free: Any, least: float
) -> tuple[Floats, Floats]: ...
def within(
    bounds: Ints,
    q: Floats,
    w: Floats,
    codes: Ints,
    values: Floats,
    effects: Floats,
    coordinates: Floats,
) -> Floats: ...
