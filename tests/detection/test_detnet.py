# SPDX-License-Identifier: GPL-3.0-or-later
"""DetNet's bundled models, its check, and the models that it refuses."""

import numpy as np
import pytest
from links import link, rayleigh, send

import lcgnet


@pytest.mark.parametrize(("num_tx", "num_rx"), [(4, 16), (8, 32)])
def test_a_bundled_model_is_close_to_maximum_likelihood(num_tx, num_rx):
    data = link(num_tx, num_rx, "qpsk", 3, 1000, vectors=4)
    errors = data.symbol_errors("detnet", "qpsk", check=False)
    assert errors <= 1.15 * data.symbol_errors("sphere", "qpsk")
    assert errors <= 0.8 * data.symbol_errors("lmmse", "qpsk")
    assert data.detect("detnet", "qpsk").status.mean() < 0.01


def test_it_has_the_papers_dimensions():
    model = lcgnet.load_model("detnet-8x32-qpsk")
    learned = sum(t.size for name, t in model.tensors.items() if name != "bounds")
    assert (model.layers, learned) == (30, (32 * 8**2 + 8 * 8 + 2) * 30)


def test_the_check_catches_a_failed_network():
    data = send(rayleigh(8, 32, 300, correlation=0.85), "qpsk", 22, vectors=4)
    exact = data.symbol_errors("lmmse", "qpsk")
    assert data.symbol_errors("detnet", "qpsk", check=False) > 3 * exact + 100
    assert data.symbol_errors("detnet", "qpsk") <= 1.1 * exact + 3


def test_qpsk_may_have_any_scale_and_labels():
    points = np.array([1 + 1j, -1 - 1j, -1 + 1j, 1 - 1j]) * 2
    assert link(4, 16, points, 15, 50).symbol_errors("detnet", points) == 0


@pytest.mark.parametrize(
    ("model", "constellation", "size", "cause"),
    [
        (None, "qpsk", (5, 16), "--tx 5 --rx 16 --algorithm detnet --constellation qpsk"),
        (None, "16qam", (4, 16), "--algorithm detnet --constellation 16qam"),
        ("detnet-4x16-qpsk", "16qam", (4, 16), "trained for qpsk symbols and cannot detect 16qam"),
        ("detnet-4x16-qpsk", "bpsk", (4, 16), "cannot detect bpsk"),
        ("detnet-4x16-qpsk", "qpsk", (8, 32), "is for 4x16 .* is 8x32"),
        ("v-4x16-qam", "qpsk", (4, 16), "of kind lcgnet-v"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(model, constellation, size, cause):
    with pytest.raises(lcgnet.ModelError, match=cause):
        lcgnet.Detector("detnet", constellation, model, num_tx=size[0], num_rx=size[1])
