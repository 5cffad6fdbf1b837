# SPDX-License-Identifier: GPL-3.0-or-later
"""`lcgnet detect`."""

import re
import sys

import numpy as np
import pytest
import scipy.io

import lcgnet
from lcgnet.cli import main
from lcgnet.files import load_samples

NOISE_VAR = 0.04


def make_link(count=300, vectors=1, constellation="16qam", num_rx=16):
    rng = np.random.default_rng(1)

    def normal(variance, *shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * (variance / 2) ** 0.5

    h = normal(1 / num_rx, count, num_rx, 4)
    sent = rng.choice(lcgnet.as_constellation(constellation).points, (count, vectors, 4))
    y = sent @ h.swapaxes(1, 2) + normal(NOISE_VAR, count, vectors, num_rx)
    return y.reshape(-1, num_rx).astype("c8"), h.astype("c8"), sent.reshape(-1, 4)


Y, H, SENT = make_link()
EXPECTED = lcgnet.Detector("lcgnet-v", "16qam").detect(Y, H, NOISE_VAR, soft=True)
ERRORS = np.count_nonzero(EXPECTED.symbols != SENT)


@pytest.fixture
def detect(capsys, tmp_path, monkeypatch):
    """Runs the command in a folder that has link.npz, and returns its report or its error."""
    monkeypatch.chdir(tmp_path)
    np.savez("link.npz", y=Y, h=H, sent=SENT, noise_var=NOISE_VAR)

    def run(*arguments, status=0):
        assert main(["detect", *map(str, arguments)]) == status, capsys.readouterr().err
        out, err = capsys.readouterr()
        return err if status else dict(re.split(r"\s{2,}", line) for line in out.splitlines())

    return run


def count(field):
    return int(re.search(r"\((\d+) of", field)[1])


def test_it_reports_and_saves_what_the_library_detects(detect):
    report = detect("link.npz", "-o", "out.npz", "--save", "symbols,llrs,status")
    points = lcgnet.as_constellation("16qam")
    bit_errors = np.count_nonzero(EXPECTED.bits != points.bits(points.decide(SENT)))
    assert ERRORS > 10
    assert report["symbol error rate"] == f"{ERRORS / 1200:.3e} ({ERRORS} of 1200)"
    assert report["bit error rate"] == f"{bit_errors / 4800:.3e} ({bit_errors} of 4800)"
    with np.load("out.npz") as saved:
        assert list(saved) == ["symbols", "llrs", "status"]
        for name in saved:
            np.testing.assert_allclose(saved[name], getattr(EXPECTED, name), 1e-4, 1e-4)


@pytest.mark.parametrize("suffix", [".npy", ".csv", ".cf32", ".mat", ".h5"])
def test_each_output_format_reads_back(detect, suffix):
    detect("link.npz", "-o", f"out{suffix}")
    variable = "symbols" if suffix in (".mat", ".h5") else None
    saved = load_samples(f"out{suffix}", variable=variable, num_rx=4)
    np.testing.assert_array_equal(saved.astype("c8"), EXPECTED.symbols)


def test_separate_files_and_matlabs_order(detect):
    Y.tofile("y.cf32")
    H.tofile("h.cf32")
    np.savetxt("sent.csv", SENT, delimiter=";")
    scipy.io.savemat("matlab.mat", {"Y": Y.T, "H": H.transpose(1, 2, 0), "x": SENT.T})
    scipy.io.savemat("numpy.mat", {"y": Y, "h": H, "sent": SENT})
    np.savez("named.npz", a=Y, b=H.swapaxes(1, 2), c=SENT)
    for arguments in (
        "--y y.cf32 --h h.cf32 --sent sent.csv --tx 4 --rx 16",
        "matlab.mat",
        "numpy.mat",
        "named.npz --y-variable a --h-variable b --h-axes count,tx,rx --sent-variable c",
    ):
        report = detect(*arguments.split(), "--noise-var", NOISE_VAR)
        assert count(report["symbol error rate"]) == ERRORS, arguments


def test_vectors_that_share_a_channel(detect):
    y, h, sent = make_link(count=7, vectors=50, constellation="bpsk")
    np.savez("flat.npz", y=y, h=h, sent=sent.real)
    y, sent = y.reshape(7, 50, 16), sent.reshape(7, 50, 4)
    np.savez("nested.npz", y=y, h=h, sent=sent)
    scipy.io.savemat("nested.mat", {"y": y.T, "H": h.transpose(1, 2, 0), "sent": sent.T})
    for name in ("flat.npz", "nested.npz", "nested.mat"):
        report = detect(name)
        assert report["input"] == "350 vectors, 7 channels, 4 users x 16 antennas"
        assert report["symbol error rate"].endswith("(0 of 1400)")
        assert float(report["noise variance"].split()[0]) == pytest.approx(NOISE_VAR, rel=0.05)


def test_a_nan_is_counted_as_erased(detect):
    y = Y.copy()
    y[[5, 9], 0] = np.nan, np.inf
    np.savez("holes.npz", y=y, h=H)
    report = detect("holes.npz", "--constellation", "16qam")
    assert report["erased"] == "0.67% (2 of 300)"
    assert "symbol error rate" not in report


def test_it_works_without_gnuradio(detect, monkeypatch):
    monkeypatch.setitem(sys.modules, "gnuradio", None)
    assert count(detect("link.npz")["symbol error rate"]) == ERRORS


@pytest.mark.parametrize(
    ("changes", "arguments", "reason"),
    [
        ({"y": Y[:-1]}, "", "299 vectors and .* 300 channels"),
        ({"sent": SENT[:-1]}, "", "299 vectors, but y has 300"),
        ({"sent": 2 * SENT}, "", "not all points of .* mean energy is [34]"),
        ({"h": H.swapaxes(1, 2)}, "", "--h-axes count,tx,rx"),
        ({"noise_var": np.ones(7)}, "", "7 values"),
        ({"y": Y[:, :4], "h": H[:, :4]}, "", "give --noise-var"),
        ({}, "--constellation qpsk", "not all points of qpsk"),
        ({}, "--noise-var -20", "not dB"),
        ({}, "--model v-8x32-qam", "8x32.*4x16|4x16.*8x32"),
        ({}, "--h-variable G", r"no variable 'G'.*h \(300×16×4"),
        ({}, "-o bad.npz", "overwrite the input"),
        ({}, "-o nowhere/out.npy", "no folder"),
        ({}, "-o out.csv --save bits,llrs", r"2 arrays .*\.npz"),
    ],
)
def test_bad_input_names_the_cause(detect, changes, arguments, reason):
    np.savez("bad.npz", **{"y": Y, "h": H, "sent": SENT} | changes)
    assert re.search(reason, detect("bad.npz", *arguments.split(), status=2))


@pytest.mark.parametrize("capture", ["a", "b"])
def test_over_the_air_lcgnet_is_as_good_as_lmmse(detect, shared_data, capture):
    def errors(*arguments):
        path = shared_data / f"over-the-air/capture_{capture}_vectors.npz"
        return count(detect(path, *arguments)["symbol error rate"])

    for noise in ([], ["--noise-var", 0.006]):
        lmmse = errors("--algorithm", "lmmse", *noise)
        assert lmmse / 4032 == pytest.approx({"a": 0.055, "b": 0.065}[capture], abs=0.002)
        assert errors(*noise) <= 1.1 * lmmse
        assert errors("--no-check", *noise) <= 1.1 * lmmse
