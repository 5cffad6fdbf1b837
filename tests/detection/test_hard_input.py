# SPDX-License-Identifier: GPL-3.0-or-later
"""Hard input, for every algorithm in the registry and every backend that it lists."""

from functools import cache

import numpy as np
import pytest
from links import link, rayleigh, send

import lcgnet

EVERY = [(name, backend) for name, kind in lcgnet.ALGORITHMS.items() for backend in kind.backends]
SOFT = [name for name, kind in lcgnet.ALGORITHMS.items() if kind.soft]

# Constellation, users, antennas, and vectors a channel. Few and many take different kernels.
LINKS = [("qpsk", 4, 16, 1), ("bpsk", 8, 32, 5), ("16qam", 4, 16, 40), ("16qam", 32, 64, 2)]
# No bundled model fits, or the search is too large.
REFUSED = {"detnet": LINKS[1:], "ml": LINKS[3:]}
OPTIONS = {"sphere": {"max_nodes": 5000}}  # A burst uses up the budget, slowly in numpy.
CHANNELS = 9

pytestmark = pytest.mark.filterwarnings("error")


@cache
def detector_for(algorithm, backend, constellation):
    if backend == "onnx":
        pytest.importorskip("onnx")
        pytest.importorskip("onnxruntime")
    return lcgnet.Detector(algorithm, constellation, backend=backend, **OPTIONS.get(algorithm, {}))


class Trial:
    def __init__(self, algorithm, backend, constellation, num_tx, num_rx, vectors):
        self.detector = detector_for(algorithm, backend, constellation)
        self.soft = algorithm in SOFT
        self.h = rayleigh(num_tx, num_rx, CHANNELS)
        self.vectors = min(vectors, 3) if algorithm in ("ml", "sphere") else vectors
        self.bits_a_symbol = self.detector.constellation.bits_per_symbol

    def send(self, snr_db=35):
        return send(self.h, self.detector.constellation, snr_db, self.vectors)

    def detect(self, y, h, noise_var):
        out = self.detector.detect(y, h, noise_var, soft=self.soft)
        for name, values in vars(out).items():
            assert values is None or np.isfinite(values).all(), name
        return out

    def assert_right(self, out, data, where=..., first_user=0):
        first_bit = first_user * self.bits_a_symbol
        bits = data.bits[where][..., first_bit:]
        assert np.all(out.status[where] != lcgnet.ERASED)
        np.testing.assert_array_equal(out.bits[where][..., first_bit:], bits)
        np.testing.assert_array_equal(
            out.symbols[where][..., first_user:], data.sent[where][..., first_user:]
        )
        if self.soft:
            signed = out.llrs[where][..., first_bit:] * (2.0 * bits - 1)
            assert signed.min() > 0


@pytest.fixture(
    params=[
        (*pair, *case) for pair in EVERY for case in LINKS if case not in REFUSED.get(pair[0], [])
    ],
    ids=lambda parts: "-".join(map(str, parts)),
)
def trial(request):
    return Trial(*request.param)


def test_little_or_no_noise(trial):
    for snr_db, noise_var in [(300, 0), (300, 1e-9), (80, None), (80, 0)]:
        data = trial.send(snr_db)
        noise_var = data.noise_var if noise_var is None else noise_var
        trial.assert_right(trial.detect(data.y, data.h, noise_var), data)


def test_any_common_scale(trial):
    data = trial.send()
    usual = trial.detect(data.y, data.h, data.noise_var)
    for scale in (1e-9, 3e4, 1e-25, 1e25):
        y, h = data.y * np.float32(scale), data.h * np.float32(scale)
        out = trial.detect(y, h, data.noise_var * scale**2)
        trial.assert_right(out, data)
        np.testing.assert_allclose(out.estimates, usual.estimates, atol=0.05)


@pytest.mark.parametrize("snr_db", [35, 300])
def test_a_dead_antenna(trial, snr_db):
    trial.h[:, 3] = 0
    data = trial.send(snr_db)
    data.y[..., 3] = 0
    trial.assert_right(trial.detect(data.y, data.h, data.noise_var), data)


@pytest.mark.parametrize("snr_db", [35, 300])
def test_a_silent_user_harms_no_other(trial, snr_db):
    trial.h[:, :, 0] = 0
    data = trial.send(snr_db)
    out = trial.detect(data.y, data.h, data.noise_var)
    trial.assert_right(out, data, first_user=1)
    if trial.soft:
        assert np.abs(out.llrs[..., : trial.bits_a_symbol]).max() < 0.1


@pytest.mark.parametrize("snr_db", [35, 300])
def test_two_users_with_one_channel_harm_no_other(trial, snr_db):
    trial.h[:, :, 0] = trial.h[:, :, 1]
    data = trial.send(snr_db)
    trial.assert_right(trial.detect(data.y, data.h, data.noise_var), data, first_user=2)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_only_the_vectors_with_nan_or_inf_are_erased(trial, bad):
    data = trial.send()
    y, h, noise_var = data.y.copy(), data.h.copy(), np.full(CHANNELS, data.noise_var)
    y[1, -1, 2], h[4, 0, 1], noise_var[6], h[8] = bad, complex(0, -bad), bad, 0
    lost = np.zeros(y.shape[:2], bool)
    lost[1, -1] = lost[4] = lost[6] = lost[8] = True
    out = trial.detect(y, h, noise_var)
    np.testing.assert_array_equal(out.status == lcgnet.ERASED, lost)
    trial.assert_right(out, data, ~lost)
    assert not trial.soft or not out.llrs[lost].any()


def test_a_burst_harms_no_other_vector(trial):
    data = trial.send()
    y = data.y.copy()
    y[2, 0], y[5, 0] = 1e30, 0
    others = np.ones(y.shape[:2], bool)
    others[2, 0] = others[5, 0] = False
    trial.assert_right(trial.detect(y, data.h, data.noise_var), data, others)


def test_an_empty_batch(trial):
    data = trial.send()
    for y, h in [(data.y[:0], data.h[:0]), (data.y[:0, 0], data.h[:0]), (data.y[:, :0], data.h)]:
        out = trial.detect(y, h, 0.1)
        assert out.status.shape == y.shape[:-1]
        assert out.symbols.shape == (*y.shape[:-1], h.shape[2])


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def test_any_layout_of_arrays(trial):
    data = trial.send()
    expected = trial.detect(data.y, data.h, data.noise_var)
    for arrange in (
        lambda array: array.astype(np.complex128),
        np.asfortranarray,
        lambda array: np.repeat(array, 2, -1)[..., ::2],
        lambda array: array[::-1].copy()[::-1],
        read_only,
    ):
        y, h = arrange(data.y), arrange(data.h)
        out = trial.detect(y, h, data.noise_var)
        np.testing.assert_array_equal(out.estimates, expected.estimates)
        np.testing.assert_array_equal(y, data.y)
        np.testing.assert_array_equal(h, data.h)


@pytest.mark.parametrize(("algorithm", "backend"), EVERY)
def test_impossible_input_is_refused_with_its_cause(algorithm, backend):
    detect = detector_for(algorithm, backend, "qpsk").detect
    y, h, *_ = link(4, 16, "qpsk", 10, 3)
    with pytest.raises(ValueError, match=r"more users \(4\) than antennas \(3\)"):
        detect(y[..., :3], h[:, :3], 0.1)
    with pytest.raises(ValueError, match="transposed"):
        detect(y, h.swapaxes(1, 2), 0.1)
    with pytest.raises(ValueError, match="noise_var is negative"):
        detect(y, h, -0.1)


@pytest.mark.parametrize(("algorithm", "backend"), EVERY)
def test_unusual_points_are_detected_or_refused_by_name(algorithm, backend):
    detector_for(algorithm, backend, "qpsk")
    data = link(4, 16, points := 3 * np.exp(2j * np.pi * np.arange(8) / 8), 30, CHANNELS)
    try:
        detector = lcgnet.Detector(algorithm, points, backend=backend)
    except ValueError as error:
        assert f"{algorithm} needs a square QAM" in str(error)
    else:
        out = detector.detect(data.y, data.h, data.noise_var)
        np.testing.assert_array_equal(out.symbols, data.sent)


@pytest.mark.parametrize(("algorithm", "backend"), [pair for pair in EVERY if pair[0] in SOFT])
@pytest.mark.parametrize(("constellation", "snr_db"), [("bpsk", -4), ("qpsk", 1)])
def test_llrs_predict_the_errors(algorithm, backend, constellation, snr_db):
    data = link(4, 16, constellation, snr_db, 4000, vectors=4)
    detector = detector_for(algorithm, backend, constellation)
    llrs = detector.detect(data.y, data.h, data.noise_var, soft=True).llrs
    wrong, chance = (llrs > 0) != data.bits, 1 / (1 + np.exp(np.abs(llrs)))
    for band in (chance > 0.15, chance <= 0.15):
        assert wrong[band].sum() > 100
        assert 0.75 < chance[band].sum() / wrong[band].sum() < 1.33


@pytest.mark.parametrize("algorithm", sorted(lcgnet.ALGORITHMS.keys() - SOFT))
def test_a_hard_detector_refuses_soft_output(algorithm):
    with pytest.raises(ValueError, match="no soft output"):
        link(4, 16, "qpsk", 10, 3).detect(algorithm, "qpsk", soft=True)
