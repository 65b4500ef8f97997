"""A design is edited by copy."""

import numpy as np
import pytest

from dyadic_econ import errors
from dyadic_econ._design.builder import Options
from dyadic_econ._formula.build import from_formula

from support import TWO_WAY, close, graph


def test_each_edit_returns_a_new_design():
    frame = graph()
    design = from_formula(f"level ~ x + {TWO_WAY}", frame, None, {}, Options())
    assert design.without_node(3).rows.tolist() == frame.query("a != 3 and b != 3").index.tolist()
    wider = design.with_column("z", frame["z"].to_numpy())
    assert wider.schema.names == ["x", "z"]
    close(wider.x, frame[["x", "z"]])
    assert design.with_outcome(np.zeros(len(frame)), "nothing").schema.outcome == "nothing"
    with pytest.warns(errors.DataWarning, match="Odd"):
        assert design.with_note("Odd.", errors.DataWarning).notes == ["Odd."]
    assert (design.schema.names, design.schema.outcome, design.notes) == (["x"], "level", [])
    close(design.y, frame["level"])
