"""Results saved in every released format load whole. Run this file to add the current format."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ._results.saving import FORMAT

from support import MODELS, build, close, graph

FOLDER = Path(__file__).with_name("saved")


def answers(res, frame, whole):
    """Numbers from every part of a result."""
    out = [res.params, res.bse, [res.nobs, len(res.dropped), len(res.omitted)]]
    if isinstance(res.model, de.DistributionRegression):
        out += [res.counterfactual(frame.assign(z=1)).average_effect()] if whole else []
    elif whole:
        out += [res.get_robustcov_results("HC1").bse, [res.model.loglike(res.params)]]
    if isinstance(
        res.model, de.DyadicOLS | de.DyadicLogit | de.DyadicProbit | de.DyadicPPML | de.NetworkPPML
    ):
        out += [res.predict(frame), pd.concat(res.get_effects(se=whole))]
    return np.concatenate([np.ravel(part).astype(float) for part in out])


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_format_loads(number):
    frame, cases = pickle.loads(
        gzip.decompress((FOLDER / f"format{number}.pickle.gz").read_bytes())
    )
    assert len(cases) == 2 * len(MODELS)
    for res, whole, expected in cases:
        assert "Results" in str(res.summary())
        close(answers(res, pd.DataFrame(frame), whole), expected, 1e-6, 1e-7)


if __name__ == "__main__":
    data = graph(12).eval("gdp = a * 2.0")
    data.loc[0, "x"] = np.nan
    data.loc[data["a"] == 1, ["flow", "link"]] = 0
    saved = []
    for name in MODELS:
        for keep in (True, False):
            options = {"bias_correction": "analytic"} if name == "logit" else {}
            result = build(name, data, "x + z + gdp + np.log(weight) + C(group)", range(12)).fit(
                cov_type="pair", **options
            )
            if not keep:
                result.remove_data()
            saved.append((result, keep, answers(result, data, keep)))
    with (FOLDER / f"format{FORMAT}.pickle.gz").open("xb") as file:
        file.write(gzip.compress(pickle.dumps((data.to_dict("list"), saved)), mtime=0))
