# SPDX-License-Identifier: GPL-3.0-or-later
"""Exported graphs in plain onnxruntime, and the onnx backend, against the numpy references."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from links import link, model_for, rayleigh, send

import lcgnet
from lcgnet.cli import main
from lcgnet.graphs.tracer import Graph

onnx = pytest.importorskip("onnx")
onnxruntime = pytest.importorskip("onnxruntime")

CASES = [
    ("v-8x32-qam", "64qam", 8, 32, 18),
    ("v-32x64-bpsk-q3", "bpsk", 32, 64, 4),
    ("s-10x10-bpsk", "bpsk", 10, 10, 8),
    ("s-16x64-qam", "16qam", 16, 64, 10),
    ("x-any", "16qam", 12, 24, 14),
    ("x-any", "bpsk", 3, 7, 2),
    ("detnet-8x32-qpsk", "qpsk", 8, 32, 3),
]


def pairs(values):
    return np.stack([values.real, values.imag], -1).astype(np.float32)


def run_graph(session, y, h, noise_var):
    inputs = {"y": pairs(y), "h": pairs(h), "noise_var": np.full(len(h), noise_var, np.float32)}
    return [x[..., 0] + 1j * x[..., 1] for x in session.run(["estimates", "unbiased"], inputs)]


def assert_mostly_close(ours, reference, within=5e-4):
    """Rounding may let a vector leave LcgNet-X a layer sooner."""
    assert ours.shape == reference.shape
    assert np.count_nonzero(np.abs(ours - reference).max(-1) > within) <= 0.04 * ours[..., 0].size


@pytest.mark.parametrize(("name", "constellation", "num_tx", "num_rx", "snr_db"), CASES)
def test_an_exported_graph_is_the_bare_network(
    tmp_path, name, constellation, num_tx, num_rx, snr_db
):
    path, model = tmp_path / "réseau 1.onnx", lcgnet.load_model(name)
    flags = f"--tx {num_tx} --rx {num_rx} --constellation {constellation}".split()
    assert main(["export", name, "-o", str(path), *(flags if model.num_tx is None else [])]) == 0
    onnx.checker.check_model(path, full_check=True)
    session = onnxruntime.InferenceSession(path.read_bytes())
    assert session.get_modelmeta().custom_metadata_map["model_checksum"] == model.checksum
    points = lcgnet.as_constellation(constellation)
    for count, vectors, scale in [(1, 1, 1), (50, 1, 1e-9), (7, 11, 3e4)]:
        data = link(num_tx, num_rx, constellation, snr_db, count, vectors)
        expected = data.detect(model.kind, points, model=model, backend="numpy", check=False)
        estimates, unbiased = run_graph(
            session, data.y * scale, data.h * scale, data.noise_var * scale**2
        )
        assert_mostly_close(estimates, expected.estimates)
        assert_mostly_close(points.points[points.decide(unbiased)], expected.symbols)

    clean, _ = run_graph(session, data.y, data.h, data.noise_var)
    data.y[2, 3, 0], data.h[5, 1, 0], data.h[6] = np.nan, np.inf, 0
    with np.errstate(invalid="ignore"):
        spoilt, _ = run_graph(session, data.y, data.h, data.noise_var)
    others = np.ones((7, 11), bool)
    others[2, 3] = others[5] = others[6] = False
    np.testing.assert_array_equal(spoilt[others], clean[others])
    assert run_graph(session, data.y[:0], data.h[:0], 1)[0].shape == (0, 11, num_tx)


@pytest.mark.parametrize(("name", "constellation", "num_tx", "num_rx", "snr_db"), CASES)
def test_the_backend_checks_and_escalates_as_numpy_does(
    name, constellation, num_tx, num_rx, snr_db
):
    tx_evm_db = -20 if constellation == "16qam" else None
    h = np.concatenate([rayleigh(num_tx, num_rx, 25, correlation=r) for r in (0, 0.8)])
    data = send(h, constellation, snr_db + 10, vectors=3, evm_db=tx_evm_db)
    data.y[0] *= 3  # No network explains these.
    kind = lcgnet.load_model(name).kind
    ours, reference = (
        data.detect(kind, constellation, model=name, backend=b, tx_evm_db=tx_evm_db, threads=2)
        for b in ("onnx", "numpy")
    )
    assert 0 < reference.status.mean() < 1
    assert np.mean(ours.status != reference.status) <= 0.02
    # Layers that do not converge, as on these channels, magnify rounding.
    assert_mostly_close(ours.estimates, reference.estimates, within=5e-3)


@given(num_tx=st.integers(1, 5), extra=st.integers(0, 3), vectors=st.integers(1, 4))
def test_sizes_that_equal_the_traced_batch_do_not_confuse_it(num_tx, extra, vectors):
    data = link(num_tx, num_tx + extra, "qpsk", 10, 5, vectors)
    model = model_for("lcgnet-v", num_tx, num_tx + extra, "qpsk", layers=3)
    ours, reference = (
        data.detect("lcgnet-v", "qpsk", model=model, backend=backend, check=False).estimates
        for backend in ("onnx", "numpy")
    )
    np.testing.assert_allclose(ours, reference, atol=1e-4)


def test_the_tracer_refuses_what_a_graph_cannot_do():
    x = Graph().input("x", ("channels", "vectors", 4))
    with pytest.raises(TypeError, match="branch"):
        bool(x.sum(2) > 0)
    with pytest.raises(TypeError):
        x += 1
    with pytest.raises(TypeError):
        np.sort(x)


def test_export_refuses_with_the_cause(tmp_path, capsys):
    model = tmp_path / "v.lcg"
    lcgnet.save_model(lcgnet.load_model("v-4x16-bpsk"), model)
    graph = tmp_path / "v.onnx"
    for arguments, cause in [
        ([model, "-o", model], "the model itself"),
        (["x-any", "-o", graph], "give --tx and --rx"),
        (["x-any", "--tx", 4, "--rx", 8, "-o", graph], "give --constellation"),
        (["x-any", "--tx", 9, "--rx", 8, "-o", graph], "more users"),
        ([model, "--tx", 8, "-o", graph], "is for 4x16"),
        ([model, "--constellation", "qpsk", "-o", graph], "cannot detect qpsk"),
        ([model, "-o", tmp_path / "no" / "v.onnx"], "no folder"),
    ]:
        assert main(["export", *map(str, arguments)]) == 2
        assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [model]
    assert lcgnet.load_model(model).kind == "lcgnet-v"


def test_export_needs_no_torch_and_detnet_no_onnx(tmp_path):
    code = """if True:
        import sys
        sys.modules.update(torch=None, onnxruntime=None)
        import lcgnet.cli
        assert lcgnet.cli.main(["export", "detnet-4x16-qpsk", "-o", sys.argv[1]]) == 0
        assert lcgnet.Detector("detnet", "qpsk").backend == "numpy"
        lcgnet.Detector("lcgnet-v", "qpsk", backend="onnx")
    """
    command = [sys.executable, "-c", code, tmp_path / "d.onnx"]
    last_line = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()[-1]
    assert "this needs onnxruntime (the 'onnx' extra); install it with" in last_line
