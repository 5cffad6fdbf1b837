# SPDX-License-Identifier: GPL-3.0-or-later
"""The compiled kernels against the numpy references, on every SIMD path that this machine has."""

import multiprocessing
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from links import link, model_for
from parity import assert_backends_agree, assert_matches_reference

import lcgnet
from lcgnet import native

LINEAR = ["zf", "lmmse", "wl-lmmse", "lcgnet-v", "lcgnet-s"]
ALGORITHMS = [*LINEAR, "lcgnet-x", "ep", "kbest"]


@pytest.fixture(params=native.simd_paths() or ["none built"])
def simd_path(request):
    native.force_simd_path(request.param)
    yield request.param
    native.force_simd_path(None)


@pytest.mark.parametrize("name", ["status", "bits", "symbols", "estimates", "llrs"])
def test_one_wrong_value_is_not_forgiven(name):
    data = link(4, 12, "16qam", 14, 50, 4)
    ours = data.detect("lcgnet-x", "16qam", soft=True)
    values = getattr(ours, name).reshape(-1)
    values[77] = values[77] ^ 1 if values.dtype == np.uint8 else values[77] * 0.95 + 0.03
    with pytest.raises(AssertionError, match=f"more than rounding: {{'{name}'"):
        assert_matches_reference(ours, data, "lcgnet-x", "16qam")


def test_a_tie_is_forgiven():
    data = link(2, 6, "qpsk", 20, 1)
    data = data._replace(y=np.array([[[1j, 1 + 1j]]]) @ data.h.swapaxes(1, 2))  # On a boundary.
    ours = data.detect("zf", "qpsk", soft=True, backend="numpy")
    ours.symbols[0, 0, 0] = -ours.symbols[0, 0, 0].conj()
    ours.bits[...] = lcgnet.as_constellation("qpsk").bits(
        lcgnet.as_constellation("qpsk").decide(ours.symbols)
    )
    assert_matches_reference(ours, data, "zf", "qpsk")


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(
    ("num_tx", "num_rx", "constellation", "snr_db", "count", "vectors"),
    [
        (1, 1, "qpsk", 10, 37, 1),
        (3, 7, "16qam", 14, 21, 3),
        (3, 7, "bpsk", 4, 3, 45),
        (6, 20, "256qam", 26, 18, 13),
        (33, 65, "64qam", 22, 17, 1),
        (33, 65, "bpsk", 3, 2, 14),
        (17, 70, "16qam", 12, 2, 170),
    ],
)
def test_native_matches_numpy(
    simd_path, algorithm, num_tx, num_rx, constellation, snr_db, count, vectors
):
    data = link(num_tx, num_rx, constellation, snr_db, count, vectors)
    model = model_for(algorithm, num_tx, num_rx, constellation, tied=vectors > 100)
    assert_backends_agree(data, algorithm, constellation, model=model)


@given(
    algorithm=st.sampled_from(ALGORITHMS),
    num_tx=st.integers(1, 19),
    extra=st.integers(3, 40),
    count=st.integers(4, 20),
    vectors=st.sampled_from([1, 2, 11, 12, 17, 40, 150]),
    constellation=st.sampled_from(["bpsk", "qpsk", "16qam"]),
    check=st.booleans(),
    tx_evm_db=st.sampled_from([None, -20]),
)
def test_native_matches_numpy_at_any_size(
    algorithm, num_tx, extra, count, vectors, constellation, check, tx_evm_db
):
    num_rx = 2 * num_tx + extra
    data = link(num_tx, num_rx, constellation, 12, count, vectors, seed=extra)
    model = model_for(algorithm, num_tx, num_rx, constellation)
    assert_backends_agree(
        data, algorithm, constellation, model=model, check=check, tx_evm_db=tx_evm_db
    )


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("vectors", [1, 5, 14, 70])
def test_results_do_not_depend_on_the_batch(algorithm, vectors):
    data = link(8, 10, "16qam", 20, 41, vectors)  # Loaded enough for many escalations.
    model = model_for(algorithm, 8, 10, "16qam")
    whole = data.detect(algorithm, "16qam", soft=True, model=model)
    threaded = data.detect(algorithm, "16qam", soft=True, model=model, threads=3)
    detector = lcgnet.Detector(algorithm, "16qam", model=model)
    parts = [
        detector.detect(data.y[cut], data.h[cut], data.noise_var, soft=True)
        for cut in (slice(0, 1), slice(1, 20), slice(20, None))
    ]
    for name, expected in vars(whole).items():
        np.testing.assert_array_equal(np.concatenate([getattr(p, name) for p in parts]), expected)
        np.testing.assert_array_equal(getattr(threaded, name), expected)


def test_the_environment_picks_a_path():
    def path_with(name):
        code = "import lcgnet.native as n; print(n.simd_path())"
        environment = os.environ | {"LCGNET_SIMD": name}
        return subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, text=True
        )

    assert path_with("portable").stdout == "portable\n"
    assert "cannot run the SIMD path 'mmx'" in path_with("mmx").stderr


def test_falling_back_warns_with_the_cause(monkeypatch):
    monkeypatch.setattr(native, "_load", lambda: (None, "no such library"))
    with pytest.warns(RuntimeWarning, match="slower numpy backend: no such library"):
        assert lcgnet.Detector("lmmse", "qpsk").backend == "numpy"
    with pytest.raises(ValueError, match="no such library"):
        lcgnet.Detector("lmmse", "qpsk", backend="native")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_threads_work_in_a_forked_child():
    data = link(4, 16, "qpsk", 30, 64)
    assert data.symbol_errors("lmmse", "qpsk", threads=2) == 0
    child = multiprocessing.get_context("fork").Process(
        target=lambda: os._exit(data.symbol_errors("lmmse", "qpsk", threads=2)), daemon=True
    )
    child.start()
    child.join(60)
    assert child.exitcode == 0


@pytest.mark.parametrize(
    ("num_tx", "num_rx", "constellation", "snr_db", "tx_evm_db"),
    [(7, 7, "16qam", 18, None), (13, 13, "bpsk", 4, None), (17, 20, "64qam", 26, -26)],
)
def test_adaptive_ep_matches_numpy(simd_path, num_tx, num_rx, constellation, snr_db, tx_evm_db):
    data = link(num_tx, num_rx, constellation, snr_db, 70, 2)
    assert_backends_agree(data, "ep", constellation, adaptive=True, tx_evm_db=tx_evm_db)
