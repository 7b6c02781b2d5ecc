"""Saved models open whole, and anything else is refused with the cause."""

import io
import json
import os
import tracemalloc
import zipfile

import numpy as np
import pytest

import arraypls as pls
import released
import wine_tables as paper
from arraypls import diagnostics
from support import MEMBERS, assert_close, host, simulate

X, Y = simulate(12, 6, 2, (3,))


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "model.pls"
    pls.fit(X, Y, 3).save(path)
    return path


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("single", [False, True])
def test_round_trip(lib, tmp_path, dtype, single, method):
    model = lib.fit(X, Y[..., 0] if single else Y, 3, method=method, scale=True, dtype=dtype)
    model.save(tmp_path / "exactly this")
    assert os.listdir(tmp_path) == ["exactly this"]
    assert type(pls.load(tmp_path / "exactly this").coef) is np.ndarray
    loaded = pls.load(tmp_path / "exactly this", xp=lib.xp, device=lib.device)
    assert repr(loaded) == repr(model)
    for name in MEMBERS:
        assert_close(getattr(loaded, name), getattr(model, name), 4 * np.finfo(dtype).eps)
        assert host(getattr(loaded, name)).dtype == host(getattr(model, name)).dtype


def test_format_1_still_opens():
    """The wines with names, scaled, under two weightings. Never write this file again."""
    model, wine = pls.load(released.FOLDER / "format-1.npz"), pls.datasets.wine()
    assert (model.x_names, model.y_names) == (wine.x_names, wine.y_names)
    paper.assert_printed(model.x_weights[0], paper.W)
    fresh = pls.fit(
        wine.X, wine.Y, 3, scale=True, sample_weight=[[1] * 5, [0.1, 0.2, 0.3, 0.2, 0.2]]
    )
    for name in MEMBERS:
        assert_close(getattr(model, name), getattr(fresh, name))
    intervals = [diagnostics.prediction_interval(m, wine.X, rmse=1.0) for m in (model, fresh)]
    assert_close(intervals[0][0], intervals[1][0])


def test_a_failed_save_keeps_the_old_file(path, monkeypatch):
    before = path.read_bytes()

    def full_disk(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        pls.fit(X, Y, 2).save(path)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def header(**changes):
    def change(old):
        return np.frombuffer(json.dumps(json.loads(old.tobytes()) | changes).encode(), np.uint8)

    return change


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("format_version", lambda _: np.int64(6), "version, 6, is newer than 5"),
        ("format_version", None, "not an arraypls model"),
        ("header", header(format="other"), "not that of an arraypls model"),
        ("header", header(method="pca"), "no valid 'method'"),
        ("header", header(x_names=["a"]), "1 names for 6 columns"),
        ("header", header(single=True), "one response"),
        ("header", lambda old: old[:-1], "not JSON"),
        ("weights", None, "'weights' is missing"),
        ("x_mean", lambda old: old[..., :5], r"'x_mean' has shape \(3, 1, 5\)"),
        ("x_mean", lambda old: old.astype("float32"), "'x_mean' has dtype float32"),
        ("x_mean", lambda old: old.astype(object), "not numeric"),
        ("x_mean", lambda old: old * np.nan, "'x_mean' holds NaN"),
        ("x_scale", lambda old: old * 0, "scale is not positive"),
        ("found", lambda old: old + 1, "'found' is not a count"),
    ],
)
def test_foreign_inconsistent_or_newer(path, name, change, cause):
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    old = arrays.pop(name)
    with path.open("wb") as file:
        np.savez(file, **arrays, **({} if change is None else {name: change(old)}))
    with pytest.raises(ValueError, match=rf"model\.pls.*{cause}"):
        pls.load(path)


def test_truncated_or_damaged(path):
    whole, coef = path.read_bytes(), pls.load(path).coef
    for length in range(0, len(whole), 97):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"model\.pls.*truncated"):
            pls.load(path)
    outcomes = []
    for place in range(0, len(whole), 13):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:  # Some bytes of an archive, such as its dates, mean nothing.
            outcomes.append("same" if (pls.load(path).coef == coef).all() else "wrong")
        except ValueError as error:
            outcomes.append("refused" if path.name in str(error) else "unnamed")
    assert set(outcomes) == {"same", "refused"}


def test_a_huge_claim_takes_no_memory(path):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    claim = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**4)}
    np.lib.format.write_array_header_1_0(claim, description)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"x_mean.npy": claim.getvalue()}).items():
            archive.writestr(name, content)
    tracemalloc.start()
    with pytest.raises(ValueError, match="8,000,000,000 bytes"):
        pls.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


def test_shapes_are_compared_before_anything_is_unpacked(path):
    with np.load(path) as file:
        arrays = dict(file) | {"x_mean": np.zeros(2**25)}
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)
    tracemalloc.start()
    with pytest.raises(ValueError, match="claims to unpack to 268"):
        pls.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


def test_format_2_still_opens():
    """A timestamp in float32, whose mean has a rest. Never write this file again."""
    X = np.c_[released.X, 1.7e9 + 384 * np.arange(20)].astype("float32")
    expected = pls.fit(X.astype(float), released.Y, 3, scale=True).predict(X)
    assert_close(pls.load(released.FOLDER / "format-2.npz").predict(X), expected, 1e-5)
