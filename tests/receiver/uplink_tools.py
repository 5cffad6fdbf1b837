# SPDX-License-Identifier: GPL-3.0-or-later
"""Uplinks with what testbeds meet: moving paths, interferers, silent users, lost samples."""

from dataclasses import dataclass

import numpy as np

from lcgnet.ofdm import Frame, load_frame
from lcgnet.ofdm.modulation import modulate
from lcgnet.receiver import Receiver

GAP = 150
TAPS = np.array([0.45, 0.3, 0.15, 0.07, 0.03])


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5


def band(size, half):
    """A frame's keys for bins −half to half, with four pilots and a prefix of an eighth."""
    pilots = [-3 * half // 4, -half // 4, half // 4 + 1, 3 * half // 4]
    data = [n for n in range(-half, half + 1) if n and n not in pilots]
    return {"fft_size": size, "prefix": size // 8, "data_bins": data, "pilot_bins": pilots}


def shared_training(size=64, half=26, root=None):
    """One training symbol for all users: random signs, or the Zadoff-Chu sequence of this root."""
    n, values = np.arange(2 * half + 1), np.zeros(size, complex)
    signs = np.random.default_rng(5).choice([-1, 1], len(n))
    values[n - half] = np.exp(-1j * np.pi * root * n * (n + 1) / len(n)) if root else signs
    values[0] = 0
    return {"prefix": size // 2, "values": values}


def fade(rng, source, num_rx, doppler):
    """Five taps to each antenna. Each has twelve paths, with shifts of up to `doppler` a sample."""
    time, heard = np.arange(len(source))[:, None], 0
    for delay, power in enumerate(TAPS):
        shifts = doppler * np.cos(rng.uniform(0, 2 * np.pi, 12))
        gains = gaussian(rng, 12, num_rx) * np.sqrt(power / 12)
        moving = np.exp(2j * np.pi * shifts * time) @ gains if doppler else gains.sum(0)
        heard = heard + moving * np.roll(source, delay)[:, None]
    return heard


@dataclass
class Uplink:
    frame: Frame
    samples: np.ndarray
    symbols: np.ndarray
    """(frames, vectors, users), with zeros for the users that send no data."""

    def receive(self, frame=None, **options):
        receiver = Receiver(frame or self.frame, self.samples.shape[1], **options)
        return receiver.push(self.samples) + receiver.flush(), receiver

    def number(self, result):
        return round((result.start - GAP) / (self.frame.length + GAP))

    def errors(self, results):
        """Each result's symbol error rate."""
        return [np.mean(np.abs(r.symbols - self.symbols[self.number(r)]) > 1e-3) for r in results]

    def error_rate(self, **options):
        results, receiver = self.receive(**options)
        assert (len(results), receiver.take_dropped()) == (len(self.symbols), [])
        assert receiver.take_warnings() == []
        return np.mean(self.errors(results))

    def lose(self, at, count, antennas=slice(None)):
        self.samples[at:-count, antennas] = self.samples[at + count :, antennas].copy()
        return self


def uplink(
    num_rx=16,
    snr_db=20,
    frames=2,
    *,
    seed=0,
    offsets=0.001,
    doppler=0.0,
    tone_db=None,
    tone_bin=11.4,
    jammer_db=None,
    silent=(),
    idle=(),
    **keys,
):
    """Powers are beside one user's at one antenna. `silent` users send nothing, and `idle` ones
    only their training. Frequencies are in bins."""
    rng, frame = np.random.default_rng(seed), load_frame(**{"users": 4, "data_symbols": 20} | keys)
    size, heard = frame.fft_size, []
    columns = [rng.choice(each.points, (frames, frame.vectors)) for each in frame.constellations]
    symbols = np.stack(columns, 2)
    for each in symbols:
        sent = modulate(frame, each)
        sent[:, list(silent)], sent[frame.preamble_length :, list(idle)] = 0, 0
        sent = np.pad(sent, ((GAP, 0), (0, 0)))
        sent = sent * np.exp(2j * np.pi * np.arange(len(sent))[:, None] * np.divide(offsets, size))
        heard.append(sum(fade(rng, source, num_rx, doppler / size) for source in sent.T))
    samples = np.pad(np.concatenate(heard), ((0, GAP), (0, 0)))
    samples += gaussian(rng, *samples.shape) * 10 ** (-snr_db / 20)
    if tone_db is not None:
        tone = np.exp(2j * np.pi * tone_bin / size * np.arange(len(samples)))
        samples += np.outer(tone, gaussian(rng, num_rx)) * 10 ** (tone_db / 20)
    if jammer_db is not None:
        samples += fade(rng, gaussian(rng, len(samples)), num_rx, 0) * 10 ** (jammer_db / 20)
    symbols[..., [*silent, *idle]] = 0
    return Uplink(frame, samples.astype(np.complex64), symbols)
