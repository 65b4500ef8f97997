"""What fetch_nafta returns: five tables go in, and an object that describes them comes out."""

from dataclasses import dataclass

import pandas as pd

from dyadic_econ._util.messages import count

FRAMES = ("trade", "intermediate", "final", "value_added")


@dataclass(frozen=True, eq=False, repr=False)
class World:
    """Trade, production and demand by node and sector. `fetch_nafta` gives the columns."""

    trade: pd.DataFrame
    intermediate: pd.DataFrame
    final: pd.DataFrame
    value_added: pd.DataFrame
    theta: pd.Series

    def __repr__(self) -> str:
        regions = count(self.trade["exporter"].nunique(), "region")
        lines = [f"<World of {regions} and {count(len(self.theta), 'sector')}>"]
        for name in FRAMES:
            frame = getattr(self, name)
            columns = ", ".join(map(str, frame.columns))
            lines.append(f"  .{name:<13}{count(len(frame), 'row'):>11}: {columns}")
        low, high = self.theta.min(), self.theta.max()
        lines.append(f"  .{'theta':<13}trade elasticities by sector, from {low:g} to {high:g}")
        return "\n".join(lines)
