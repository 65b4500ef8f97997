"""The download and the cache, tried with a made-up file."""

import errno
import gzip
import hashlib
import runpy
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pooch
import pytest
from pandas.testing import assert_frame_equal

import dyadic_econ as de
from dyadic_econ._util import progress
from dyadic_econ.datasets import _download, _readers, _sources
from dyadic_econ.datasets._parsed import tables
from dyadic_econ.errors import FetchError, MissingExtraError

BODY = "who,n,x.y\nCôte,1,0.1\nNA,2,1e-300\n".encode()
FRAME = pd.DataFrame({"who": ["Côte", "NA"], "n": [1, 2], "x.y": [0.1, 1e-300]})
FETCHERS = [name for name in de.datasets.__all__ if name.startswith("fetch_")]


def pinned(body):
    digest = hashlib.sha256(body).hexdigest()
    return _sources.Source("some/one", "abc", "data/toy.csv", len(body), digest)


TOY = pinned(BODY)


def read(path):
    return {"pairs": pd.read_csv(path, keep_default_na=False)}


def fetch(source=TOY):
    return tables(source, read)["pairs"]


def place(cache, body=BODY):
    cache.mkdir(parents=True, exist_ok=True)
    (cache / "toy.csv").write_bytes(body)


def files(cache):
    return sorted(path.name for path in cache.glob("*"))


def refused(cause, cache, left=()):
    with pytest.raises(FetchError, match=cause) as caught:
        fetch()
    assert isinstance(caught.value, de.DyadicError)
    for part in (TOY.address, "by hand", str(cache / "toy.csv")):
        assert part in str(caught.value)
    assert files(cache) == list(left)


def raising(error):
    def fail(*args, **options):
        raise error

    return fail


def test_a_file_is_downloaded_and_parsed_once(server, cache, monkeypatch):
    server.body = BODY
    assert_frame_equal(fetch(), FRAME, check_exact=True)
    monkeypatch.setattr(pd, "read_csv", raising(AssertionError("parsed again")))
    assert_frame_equal(fetch(), FRAME, check_exact=True)
    assert server.asked == ["/some/one/abc/data/toy.csv"]
    assert files(cache) == ["toy.csv", "toy.csv.parsed"]
    assert (cache / "toy.csv").read_bytes() == BODY


def test_a_server_may_compress_the_file(server):
    server.body = gzip.compress(BODY)
    server.headers = {"Content-Encoding": "gzip", "Content-Length": len(server.body)}
    assert_frame_equal(fetch(), FRAME)


def test_a_watched_download_shows_a_bar(server, monkeypatch, capsys):
    server.body = BODY
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "_is_watched", lambda: True)
    fetch()
    assert "Fetching toy.csv" in capsys.readouterr().err


def test_first_calls_may_run_side_by_side(server, cache):
    if sys.platform == "win32":
        pytest.skip("Windows cannot rename over a file that is open")
    server.body = BODY
    with ThreadPoolExecutor(4) as pool:
        for frame in pool.map(fetch, [TOY] * 4):
            assert_frame_equal(frame, FRAME)
    assert files(cache) == ["toy.csv", "toy.csv.parsed"]


def test_a_file_placed_by_hand_needs_no_server(server, cache):
    place(cache)
    assert_frame_equal(fetch(), FRAME)
    assert not server.asked


def test_the_folder_is_poochs_unless_another_is_named(monkeypatch):
    monkeypatch.setenv("DYADIC_ECON_CACHE", "~/mine")
    assert _download.cache_folder() == Path.home() / "mine"
    monkeypatch.setenv("DYADIC_ECON_CACHE", "")
    assert _download.cache_folder() == pooch.os_cache("dyadic_econ")
    monkeypatch.delenv("DYADIC_ECON_CACHE")
    assert _download.cache_folder() == pooch.os_cache("dyadic_econ")


def test_a_refused_connection(cache, monkeypatch):
    monkeypatch.setattr(_download, "TIMEOUT", 0.5)  # some systems stay silent instead
    with socket.socket() as deaf:  # holds a port of our own, and does not listen
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(_sources, "HOST", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        refused("cannot be reached", cache)


def test_a_file_that_the_server_lacks(cache):
    refused("answered 404 Not Found", cache)


def test_a_download_with_the_wrong_hash(server, cache):
    server.body = BODY.replace(b"1", b"7")
    refused(f"download has the wrong hash .*{pinned(server.body).sha256}.*{TOY.sha256}", cache)


@pytest.mark.parametrize("headers", [{"Content-Length": len(BODY)}, {}])
def test_a_download_that_is_cut_short_can_be_tried_again(headers, server, cache):
    server.body, server.headers = BODY[:10], headers
    refused("cut short", cache)
    server.body = BODY
    assert_frame_equal(fetch(), FRAME)


def test_a_download_that_stalls(server, cache, monkeypatch):
    monkeypatch.setattr(_download, "TIMEOUT", 0.1)
    server.body = BODY[:10]
    server.may_hang_up.clear()
    refused("cut short|ReadTimeout|ConnectTimeout", cache)  # a busy machine stalls sooner


def test_ctrl_c_leaves_nothing(server, cache, monkeypatch):
    def interrupted(chunks, *_):
        yield next(chunks)
        raise KeyboardInterrupt

    server.body = BODY
    monkeypatch.setattr(progress, "track", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fetch()
    assert not files(cache)


def test_a_wrong_file_in_the_cache_is_refused_and_left_alone(server, cache):
    server.body = BODY
    place(cache, b"my own")
    refused("in the cache has the wrong hash.*Move or delete it", cache, ["toy.csv"])
    assert (cache / "toy.csv").read_bytes() == b"my own" and not server.asked


def test_a_cache_that_cannot_be_made(server, cache):
    server.body = BODY
    cache.parent.write_text("a file, where a folder is needed")
    refused("cache cannot be written.*DYADIC_ECON_CACHE", cache)


@pytest.mark.parametrize("code", [errno.EACCES, errno.ENOSPC])
def test_a_cache_that_cannot_be_written(code, server, cache, monkeypatch):
    server.body = BODY
    with monkeypatch.context() as patch:  # permissions would not stop root
        patch.setattr(Path, "open", raising(OSError(code, "No room")))
        refused("cache cannot be written.*No room", cache)


@pytest.mark.parametrize("step", ["write_bytes", "replace"])
def test_a_cache_that_holds_the_file_need_not_be_writable(step, cache, monkeypatch):
    place(cache)
    monkeypatch.setattr(Path, step, raising(PermissionError()))
    assert_frame_equal(fetch(), FRAME)
    assert files(cache) == ["toy.csv"]


def test_each_call_returns_new_frames(cache):
    place(cache)
    for _ in range(3):
        frame = fetch()
        assert_frame_equal(frame, FRAME)
        frame.loc[0] = ["other", 9, 9.0]


DAMAGE = {
    "empty": lambda good: b"",
    "short": lambda good: good[:-20],
    "one bit": lambda good: good[:150] + bytes([good[150] ^ 1]) + good[151:],
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_copy_is_made_again(damage, cache, monkeypatch):
    place(cache)
    fetch()
    copy = cache / "toy.csv.parsed"
    copy.write_bytes(damage(copy.read_bytes()))
    assert_frame_equal(fetch(), FRAME)
    monkeypatch.setattr(pd, "read_csv", raising(AssertionError("not mended")))
    assert_frame_equal(fetch(), FRAME)


def test_the_copy_of_another_version_of_the_file_is_not_used(cache):
    place(cache)
    fetch()
    place(cache, b"n\n5\n")
    assert fetch(pinned(b"n\n5\n"))["n"].tolist() == [5]


def test_the_copy_from_another_version_of_the_reader_is_not_used(cache, tmp_path):
    place(cache)
    script = tmp_path / "reader.py"
    for n in (1, 2):
        script.write_text(f"import pandas\ndef read(_): return dict(t=pandas.DataFrame([{n}]))")
        assert tables(TOY, runpy.run_path(str(script))["read"])["t"].iloc[0, 0] == n


@pytest.mark.parametrize("name", FETCHERS)
def test_each_loader_asks_for_the_file_that_its_docstring_credits(name, server):
    loader, source = getattr(de.datasets, name), getattr(_sources, name[6:].upper())
    with pytest.raises(FetchError, match=source.name):
        loader()
    assert server.asked == [f"/{source.repository}/{source.commit}/{source.path}"]
    assert source.repository in loader.__doc__ and "Cite:" in loader.__doc__
    calls = [line for line in loader.__doc__.splitlines() if ">>>" in line and name in line]
    assert calls and all("+SKIP" in line for line in calls)


def test_a_missing_library_names_the_extra(cache, monkeypatch):
    place(cache)
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(MissingExtraError, match=r"needs rdata.*'data' extra"):
        tables(TOY, _readers.read_lawyers)
    monkeypatch.setitem(sys.modules, "pooch", None)
    with pytest.raises(MissingExtraError, match=r"needs pooch.*'data' extra"):
        de.datasets.fetch_wages()
