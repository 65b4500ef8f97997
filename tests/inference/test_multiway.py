"""Clustering in three or more ways, against the sum over pairs of rows."""

import numpy as np
import pytest

import dyadic_econ as de
from dyadic_econ import errors

from support import MODELS, build, close, graph, reference

WAYS = ["a", "b", "t", "group", "z"]


@pytest.fixture(scope="module")
def frame():
    return graph(16, periods=3)


def sharing_any(rows, names):
    return np.any([np.equal.outer(*[rows[name].to_numpy()] * 2) for name in names], axis=0)


@pytest.mark.parametrize("ways", [3, 4, 5])
@pytest.mark.parametrize("name", ["ols", "ppml", "tobit", "iv"])
def test_it_equals_the_sum_over_rows_that_share_a_group(name, ways, frame):
    options = {"groups": WAYS[:ways], "use_correction": False, "psd": False}
    res = build(name, frame, sampling_weights="weight").fit("cluster", options)
    psi = res.influence_function.to_numpy()
    expected = psi.T @ sharing_any(frame, WAYS[:ways]) @ psi
    known = expected.diagonal() > 0
    assert known.any()
    close(res.cov_params().to_numpy()[np.ix_(known, known)], expected[np.ix_(known, known)])


@pytest.mark.parametrize("small_sample", [False, True])
def test_a_repeated_grouping_changes_nothing(frame, small_sample):
    two, three = (
        de.ppml("flow ~ x + z + sender(a) + dyad(a, b)", frame.assign(again=frame["b"])).fit(
            "cluster", {"groups": groups}, use_t=True, small_sample=small_sample
        )
        for groups in (["a", "b"], ["a", "b", "again"])
    )
    close(three.tidy(), two.tidy())
    close(three.get_margeff().tidy(), two.get_margeff().tidy())
    close(*(each.get_prediction().summary_frame() for each in (two, three)))


def test_names_arrays_and_frames_agree_in_any_order(frame):
    model, names = build("ols", frame), WAYS[:4]
    expected = model.fit("cluster", {"groups": names}, small_sample=True)
    assert "t (3 clusters) and group (3 clusters)" in str(expected.summary()).replace("\n ", "")
    for groups in (names[::-1], frame[names], [frame[n].to_numpy() for n in names]):
        close(model.fit("cluster", {"groups": groups}, small_sample=True).tidy(), expected.tidy())


def test_a_short_list_can_still_hold_each_rows_label():
    rows = graph(3, keep=1.0, loops=False)
    model = de.ols("level ~ x", rows)
    close(*(model.fit("cluster", {"groups": g}).bse for g in (list("aabbcc"), [0, 0, 1, 1, 2, 2])))


@pytest.mark.parametrize("name", [name for name in MODELS if name.startswith("pairwise")])
def test_a_pairwise_model_refuses_a_third_grouping(name):
    with pytest.raises(errors.UnsupportedError, match="its senders, its receivers or both"):
        build(name, graph(16)).fit("cluster", {"groups": ["a", "b", "group"]})


def test_three_way_trade_equals_fixest():
    panel = reference("wto_agtpa_panel.csv.gz").query("year % 4 == 2")
    effects = "sender(exporter):year + receiver(importer):year + absorb(exporter, importer)"
    options = {"groups": ["exporter", "importer", "year"], "use_correction": False}
    res = de.ppml(f"trade ~ rta + {effects}", panel).fit("cluster", options)
    close([res.params["rta"], res.bse["rta"]], [0.56710553, 0.16600531], atol=1e-8)


def test_four_groupings_may_be_tuples(frame):
    model, columns = build("ols", frame), [tuple(frame[name]) for name in WAYS[:4]]
    close(*(model.fit("cluster", {"groups": groups}).bse for groups in (columns, WAYS[:4])))
