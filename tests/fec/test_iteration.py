# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest

from lcgnet import Detector
from lcgnet.fec import IterativeReceiver, LdpcCode, TransportCode


def gaussian(rng, *shape):
    return (rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5).astype(np.complex64)


def link(receiver, num_tx, num_rx, noise_var, frames=20, shape=(4, 24), seed=0, payloads=None):
    """Payloads, y and h. Each user arrives with unit power at each antenna."""
    rng, layout = np.random.default_rng(seed), receiver.layout(num_tx)
    payloads = payloads or [rng.integers(0, 2, (frames, code.k)) for code in layout.codes]
    symbols = layout.modulate(payloads, shape[0] * shape[1]).reshape(frames, *shape, num_tx)
    h = gaussian(rng, frames, shape[0], num_rx, num_tx)
    y = symbols @ h.swapaxes(2, 3) + noise_var**0.5 * gaussian(rng, frames, *shape, num_rx)
    return payloads, y, h


def assert_verdicts_are_true(out, payloads):
    for user, sent in enumerate(payloads):
        assert np.array_equal((out.bits[user] == sent).all(1), out.ok[:, user])


CODE = TransportCode(200, 384, bits_per_symbol=4)


@pytest.mark.parametrize(("algorithm", "evm"), [("lmmse", None), ("lcgnet-x", None), ("ep", -40)])
def test_rounds_remove_most_errors(algorithm, evm):
    detector = Detector(algorithm, "16qam", tx_evm_db=evm)
    single, iterated = (IterativeReceiver(detector, CODE, rounds) for rounds in (1, 3))
    payloads, y, h = link(single, 6, 6, 0.28)
    before, after = single.decode(y, h, 0.28), iterated.decode(y, h, 0.28)
    assert_verdicts_are_true(after, payloads)
    assert (~before.ok).sum() >= 10 and (~after.ok).sum() <= (~before.ok).sum() / 3
    assert np.array_equal(after.rounds == 1, before.ok.all(1))


def test_passed_users_are_not_detected_again(monkeypatch):
    receiver = IterativeReceiver(Detector("lmmse", "16qam"), CODE)
    payloads, y, h = link(receiver, 4, 8, 0.01, frames=3)
    h[1, ..., 2] = 0.01 * gaussian(np.random.default_rng(1), 4, 8)
    symbols = receiver.layout(4).modulate(payloads).reshape(3, 4, 24, 4)
    y[1] = symbols[1] @ h[1].swapaxes(1, 2) + 0.1 * gaussian(np.random.default_rng(2), 4, 24, 8)
    shapes, detect = [], Detector.detect

    def watched(self, y, h, *arguments, **options):
        shapes.append(h.shape)
        return detect(self, y, h, *arguments, **options)

    monkeypatch.setattr(Detector, "detect", watched)
    out = receiver.decode(y, h, 0.01)
    assert shapes == [(12, 8, 4), (4, 8, 1), (4, 8, 1)]
    assert out.rounds.tolist() == [1, 3, 1] and np.argwhere(~out.ok).tolist() == [[1, 2]]
    assert np.array_equal(out.posteriors[0] > 0, CODE.encode(payloads[0]))


def test_users_have_their_own_layers_codes_and_order():
    rng = np.random.default_rng(0)
    codes = [
        TransportCode(400, 720, 0, 4, layers=2, scrambling=rng.integers(0, 2, 720)),
        LdpcCode(150, 180, 0, 2),
        TransportCode(250, 540, 0, 6, scrambling=rng.integers(0, 2, 540)),
        TransportCode(200, 360, 0, 4),
    ]
    detector = Detector("lmmse", ["16qam", "16qam", "qpsk", "64qam", "16qam"])
    order = rng.permutation(96)[:90]
    single, iterated = (IterativeReceiver(detector, codes, n, order=order) for n in (1, 4))
    payloads, y, h = link(single, 5, 5, 0.22)
    before, after = single.decode(y, h, 0.22), iterated.decode(y, h, 0.22)
    assert_verdicts_are_true(after, payloads)
    assert (~before.ok).sum() >= 10 and (~after.ok).sum() <= (~before.ok).sum() / 3
    for _ in range(3):
        before = single.decode(y, h, 0.22, previous=before)
    assert (~before.ok).sum() <= (~after.ok).sum()


def test_a_covariance_rejects_a_jammer():
    receiver = IterativeReceiver(Detector("lcgnet-x", "16qam"), CODE)
    payloads, y, h = link(receiver, 3, 6, 0.2, frames=4)
    rng = np.random.default_rng(5)
    direction = 10 * gaussian(rng, 4, 4, 6, 1)
    y += gaussian(rng, 4, 4, 24, 1) @ direction.swapaxes(2, 3)
    covariance = direction @ direction.conj().swapaxes(2, 3) + 0.2 * np.eye(6)
    assert not receiver.decode(y, h, 0.2).ok.any()
    out = receiver.decode(y, h, noise_cov=covariance)
    assert out.ok.all() and np.array_equal(out.bits, payloads)


def test_retransmissions_combine():
    detector, payloads, buffers, passed = Detector("lmmse", "16qam"), None, [None] * 2, []
    for rv in (0, 2, 3):
        code = TransportCode(300, 384, rv, 4)
        receiver = IterativeReceiver(detector, code)
        payloads, y, h = link(receiver, 2, 4, 1.0, frames=5, seed=rv, payloads=payloads)
        out = receiver.decode(y, h, np.ones(5), buffers=buffers)
        buffers = [code.combine(*pair) for pair in zip(out.llrs, buffers, strict=True)]
        passed.append(out.ok.mean())
    assert passed[0] == 0 and passed[2] == 1 and np.array_equal(out.bits, payloads)


@pytest.mark.parametrize("noise_var", [0.05, None])
def test_bad_frames_fail_alone(noise_var):
    receiver = IterativeReceiver(Detector("lcgnet-x", "16qam"), CODE)
    payloads, y, h = link(receiver, 3, 6, 0.05, frames=6)
    y[0], y[1], h[2], h[3] = np.nan, 0, 0, np.inf
    y[4, 0, :3] = np.nan
    out = receiver.decode(y, h, noise_var)
    assert out.ok.sum(1).tolist() == [0, 0, 0, 0, 3, 3]
    assert_verdicts_are_true(out, payloads)
    assert receiver.decode(y[:0], h[:0], noise_var).ok.shape == (0, 3)


def test_misfits_are_named():
    detector, y, h = Detector("lmmse", "qpsk"), np.ones((1, 96, 4)), np.ones((1, 96, 4, 2))
    with pytest.raises(ValueError, match="n = 384 bits, but a frame has room for 192"):
        IterativeReceiver(detector, CODE).decode(y, h, 1)
    with pytest.raises(ValueError, match="for 3 layers, but h has 2"):
        IterativeReceiver(detector, [CODE] * 3).decode(y, h, 1)
    with pytest.raises(ValueError, match=r"\(frames, channels, antennas, users\)"):
        IterativeReceiver(detector, CODE).decode(y[0], h[0], 1)
    with pytest.raises(ValueError, match=r"zf cannot take a prior.*lmmse"):
        IterativeReceiver(Detector("zf", "qpsk"), CODE)
