# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF recordings, collections and archives."""

import json
import tarfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcgnet.files import load_samples
from lcgnet.ofdm.recording import Recording

# Each sample tells its instant and its antenna.
X = (np.arange(100)[:, None] + 1j * np.arange(12)).astype("c8")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def core(fields):
    return {f"core:{key}": value for key, value in fields.items()}


def write(name, samples, *captures, **fields):
    usual = dict(datatype="cf32_le", num_channels=samples.shape[1], sample_rate=1e6)
    captures = [core({"sample_start": 0} | capture) for capture in captures or [{}]]
    content = {"global": core(usual | fields), "captures": captures, "annotations": []}
    Path(f"{name}.sigmf-meta").write_text(json.dumps(content))
    samples.tofile(f"{name}.sigmf-data")
    return f"{name}.sigmf-meta"


def collection(name, streams):
    Path(f"{name}.sigmf-collection").write_text(
        json.dumps({"collection": {"core:streams": streams}})
    )
    return f"{name}.sigmf-collection"


def read(paths):
    recording = Recording(paths)
    whole = np.empty((len(recording), recording.num_rx), "c8")
    recording.read(0, whole)
    chunks = [(chunk.copy(), is_gap) for chunk, is_gap in recording.chunks(17)]
    np.testing.assert_array_equal(np.concatenate([chunk for chunk, _ in chunks]), whole)
    assert sum(is_gap for _, is_gap in chunks) == len(recording.gaps)
    return whole, recording.gaps


def clock(microseconds, digits=6):
    return f"2026-01-01T00:00:{microseconds / 1e6:0{digits + 3}.{digits}f}Z"


@pytest.mark.parametrize("datatype", ["cf32_le", "cf64_be", "ci32_le", "ci16_be", "ci8", "cu8"])
def test_samples_are_those_that_the_sigmf_package_reads(datatype):
    sigmf = pytest.importorskip("sigmf")
    part = sigmf.sigmffile.dtype_info(datatype)["component_dtype"]
    write("x", np.random.default_rng(0).uniform(0, 120, (50, 3, 2)).astype(part), datatype=datatype)
    expected = sigmf.fromfile("x.sigmf-meta", skip_checksum=True)[:]
    for name in ("x.sigmf-meta", "x.sigmf-data", "x"):
        np.testing.assert_allclose(read(name)[0], expected, rtol=1e-6)
        np.testing.assert_allclose(load_samples(name), expected, rtol=1e-6)


def test_an_archive_of_the_sigmf_package_is_read():
    sigmf = pytest.importorskip("sigmf")
    sigmf.fromfile(write("x", X, version="1.2.0"), skip_checksum=True).archive("packed.sigmf")
    np.testing.assert_array_equal(read("packed.sigmf")[0], X)


@pytest.mark.parametrize("pairs", [False, True])
def test_a_collection_sets_the_order_and_each_antenna_is_read_once(pairs):
    write("rx0", X[:, 4:]), write("rx1", X[:, :4])
    name = collection("rx9", [[n, ""] if pairs else {"name": n} for n in ("rx1", "rx0")])
    for paths in (name, sorted(Path().glob("rx*.sigmf-*")), [name, Path(name).absolute()]):
        np.testing.assert_array_equal(read(paths)[0], X)


@pytest.mark.parametrize("suffix", ["", ".gz", ".xz", ".zip"])
@pytest.mark.parametrize("collected", [False, True])
def test_an_archive_gives_all_its_antennas(suffix, collected):
    for antenna in range(12):
        write(f"rx{antenna}", X[:, antenna : antenna + 1])
    order = list(range(12))[:: -1 if collected else 1]
    if collected:
        collection("all", [{"name": f"rx{antenna}"} for antenna in order])
    files, name = sorted(Path().glob("*.sigmf-*")), f"all.sigmf{suffix}"
    opener = (zipfile.ZipFile, "w") if suffix == ".zip" else (tarfile.open, f"w:{suffix[1:]}")
    with opener[0](name, opener[1]) as archive:
        for file in files:
            (archive.write if suffix == ".zip" else archive.add)(file, f"{file.stem}/{file}")
            file.unlink()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        np.testing.assert_array_equal(read(name)[0], X[:, order])
    assert len(caught) == (not collected)


@pytest.mark.filterwarnings("ignore:the files")
@given(
    kept=st.lists(st.sets(st.integers(0, 19), min_size=14), min_size=1, max_size=3),
    key=st.sampled_from(["global_index", "datetime"]),
)
def test_antennas_that_lose_different_samples_stay_in_step(tmp_path_factory, kept, key):
    folder, names = tmp_path_factory.mktemp("slips"), []
    for antenna, instants in enumerate(map(sorted, kept)):
        captures = [
            {"sample_start": row, key: clock(instant) if key == "datetime" else instant + 7000}
            for row, instant in enumerate(instants)
            if instant - 1 not in instants or instant % 5 == 0
        ]
        names.append(write(folder / str(antenna), X[instants, antenna : antenna + 1], *captures))
    shared = sorted(set.intersection(*kept))
    samples, gaps = read(names)
    np.testing.assert_array_equal(samples, X[shared, : len(kept)])
    assert gaps == list(np.flatnonzero(np.diff(shared) > 1) + 1)


@pytest.mark.parametrize(
    ("second", "rate", "gaps"),
    [
        (dict(datetime=clock(50)), 1e6, []),
        (dict(datetime=clock(51)), 1e6, [50]),
        (dict(datetime=clock(20)), 1e6, [50]),
        (dict(datetime=clock(17)), 3e6, []),  # 16.67 µs, rounded
        (dict(datetime=clock(17, 9)), 3e6, [50]),
        (dict(datetime="2026-01-01T01:00:00.000050+01:00"), 1e6, []),
        (dict(datetime=clock(900), global_index=50), 1e6, []),
        (dict(datetime="2026-01-01 01:00:00.000090+0100"), 1e6, [50]),
        (dict(datetime=clock(50)), None, [50]),
        (dict(frequency=2e9), 1e6, [50]),
        (dict(), 1e6, []),
    ],
)
def test_a_gap_is_told_from_a_capture_that_is_on_time(second, rate, gaps):
    first = dict(datetime=clock(0), frequency=1e9)
    assert read(write("x", X, first, {"sample_start": 50} | second, sample_rate=rate))[1] == gaps


def test_headers_and_another_file_name():
    captures = dict(header_bytes=3), dict(sample_start=40, header_bytes=5)
    write("x", X, *captures, dataset="x.dat", trailing_bytes=100)
    Path("x.dat").write_bytes(b"abc" + X[:40].tobytes() + b"abcde" + X[40:].tobytes() + bytes(100))
    for name in ("x.sigmf-meta", "x.dat"):
        np.testing.assert_array_equal(read(name)[0], X)


@pytest.mark.parametrize(
    ("captures", "fields", "reason"),
    [
        ([], dict(sample_rate=2e7), "10,000,000 S/s and b.sigmf-meta has 20,000,000"),
        ([dict(global_index=500)], {}, "share no instant"),
        ([dict(datetime=clock(3))], {}, "too coarse"),
        ([dict(datetime=clock(0)), dict(sample_start=9, datetime=clock(5))], {}, "cannot be lined"),
        ([], dict(datatype="rf32_le"), "real numbers"),
        ([], dict(num_channels=0), "core:num_channels must be at least 1"),
        ([], dict(dataset="gone.dat"), "gone.dat is missing"),
    ],
)
def test_files_that_cannot_be_joined_say_why(captures, fields, reason):
    first = write("a", X, dict(datetime=clock(0)), sample_rate=1e7)
    with pytest.raises(ValueError, match=reason):
        Recording([first, write("b", X, *captures, **{"sample_rate": 1e7} | fields)])


def test_antennas_that_are_tuned_apart_give_a_warning():
    with pytest.warns(UserWarning, match="tuned apart"):
        Recording([write(n, X, dict(frequency=hz)) for n, hz in (("a", 2.4e9), ("b", 3.5e9))])


def test_a_recording_with_a_gap_is_not_one_array():
    with pytest.raises(ValueError, match="has gaps"):
        load_samples(write("x", X, {}, dict(sample_start=9, global_index=20)))
