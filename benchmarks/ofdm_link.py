# SPDX-License-Identifier: GPL-3.0-or-later
"""What the OFDM receiver loses against perfect knowledge, on an 8×32 link at a BER of 1e-3.

Each user sends packets with a CRC through gr-fec's rate-1/2 convolutional code, over TDL-A drawn
anew for each frame, with a frequency offset and a delay of its own. The reference gets the same
bits, channels, noise and detector, but is told the timing, H and the noise variance, and has no
frequency offsets. A frame that the receiver loses counts as half wrong.
"""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, fec, gr, lcgnet

from lcgnet import Detector
from lcgnet.intervals import snr_at_ber
from lcgnet.ofdm import Frame, load_frame
from lcgnet.ofdm.modulation import demodulate, modulate
from lcgnet.ofdm.multipath import MultipathChannel

USERS, ANTENNAS = 8, 32
GAP = 80
TARGET_BER = 1e-3
CRC_BYTES = 4
FIRST_SNR_DB = {"qpsk": (-3.0, 4.0), "16qam": (2.0, 10.0), "64qam": (6.0, 16.0)}  # coded, uncoded


def payload_bytes(frame: Frame) -> int:
    return frame.bits // 16 - CRC_BYTES


def _interleaver(frame: Frame) -> list[int]:
    return np.random.default_rng(0).permutation(frame.bits).tolist()


def _code(frame: Frame) -> tuple[Any, ...]:
    return frame.bits // 2, 7, 2, [79, 109], 0


def sending_chain(frame: Frame) -> list[Any]:
    """The blocks from one user's bytes to the transmitter's bits, a packet to a frame."""
    code = fec.cc_encoder_make(*_code(frame), fec.CC_TAILBITING, False)
    return [
        blocks.stream_to_tagged_stream(gr.sizeof_char, 1, payload_bytes(frame), "sent"),
        digital.crc32_bb(False, "sent", True),
        blocks.unpack_k_bits_bb(8),
        fec.extended_encoder(code, threading=None, puncpat="11"),
        blocks.blockinterleaver_bb(_interleaver(frame), True, False),
    ]


def decoding_chain(frame: Frame) -> list[Any]:
    """The blocks from one user's LLRs to the bytes of its packets."""
    code = fec.cc_decoder.make(*_code(frame), -1, fec.CC_TAILBITING, False)
    return [
        blocks.blockinterleaver_ff(_interleaver(frame), False, False),
        blocks.multiply_const_ff(0.2),  # the decoder clips its input near 2.65
        fec.extended_decoder(code, threading=None, ann=None, puncpat="11"),
        blocks.pack_k_bits_bb(8),
    ]


def checking_chain(frame: Frame) -> list[Any]:
    """The blocks that pass on the payload of each packet whose CRC is right."""
    size = payload_bytes(frame) + CRC_BYTES
    return [
        blocks.stream_to_tagged_stream(gr.sizeof_char, 1, size, "received"),
        digital.crc32_bb(True, "received", True),
    ]


def channel_options(frame: Frame, seed: int) -> dict[str, Any]:
    """Offsets of 0.2 ± 0.05 bins, delays of up to 3 samples, and an RMS delay spread of 1."""
    rng = np.random.default_rng(seed)
    return {
        "frequency_offsets": rng.uniform(0.15, 0.25, USERS) / frame.fft_size,
        "delays": rng.uniform(0, 3, USERS),
        "delay_spread": 1.0,
        "hold": frame.length + GAP,
        "seed": seed,
    }


class Link:
    """One flowgraph from each user's bytes, through the receiver, to its checked packets."""

    def __init__(
        self, frame: Frame, sources: list[Any], snr_db: float, seed: int, algorithm: str
    ) -> None:
        self.top = top = gr.top_block()
        transmitter = lcgnet.ofdm_transmitter(frame, GAP)
        channel = lcgnet.ofdm_channel(USERS, ANTENNAS, snr_db, **channel_options(frame, seed))
        self.receiver = lcgnet.ofdm_receiver(frame, ANTENNAS, algorithm, outputs="llrs")
        for antenna in range(ANTENNAS):
            top.connect((channel, antenna), (self.receiver, antenna))
        self.sent_bits, self.decoded, self.checked = (
            [blocks.vector_sink_b() for _ in sources] for _ in range(3)
        )
        self.llrs = [blocks.vector_sink_f() for _ in sources]
        for user, source in enumerate(sources):
            sending, decoding = sending_chain(frame), decoding_chain(frame)
            top.connect(source, *sending, (transmitter, user))
            top.connect((transmitter, user), (channel, user))
            top.connect(
                (self.receiver, user), *decoding, *checking_chain(frame), self.checked[user]
            )
            top.connect(sending[-1], self.sent_bits[user])
            top.connect((self.receiver, user), self.llrs[user])
            top.connect(decoding[-1], self.decoded[user])

    def frames_received(self, period: int) -> list[int]:
        tags = [tag for tag in self.llrs[0].tags() if str(tag.key) == "frame_start"]
        return [round(pmt.to_long(tag.value) / period) for tag in tags]


def ideal_llrs(frame: Frame, bits: np.ndarray, snr_db: float, seed: int, algorithm: str) -> Any:
    """The reference's LLRs for (users, frames, bits), in that shape."""
    air = MultipathChannel(
        USERS, ANTENNAS, snr_db, **channel_options(frame, seed) | {"frequency_offsets": 0}
    )
    detector = Detector(algorithm, frame.constellation)
    llrs = np.empty(bits.shape, np.float32)
    for index in range(bits.shape[1]):
        sent = modulate(frame, frame.constellation.modulate(bits[:, index]).T)
        received = air(np.pad(sent, ((0, GAP), (0, 0))))
        profile = np.sum(np.abs(air.taps) ** 2, axis=(1, 2))
        start = np.correlate(profile, np.ones(frame.prefix + 1)).argmax()
        turns = np.outer(frame.data_bins, np.arange(len(profile)) - start) / frame.fft_size
        h = np.tensordot(np.exp(-2j * np.pi * turns), air.taps, 1)
        y = demodulate(frame, received[start:])[frame.training_symbols :, frame.data_bins]
        found = detector.detect(y.swapaxes(0, 1), h, air.noise_var, soft=True).llrs
        by_user = found.reshape(*found.shape[:2], USERS, -1).transpose(2, 1, 0, 3)
        llrs[:, index] = by_user.reshape(USERS, -1)
    return llrs


def decode(frame: Frame, llrs: np.ndarray) -> np.ndarray:
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(blocks.vector_source_f(llrs.ravel()), *decoding_chain(frame), sink)
    lcgnet.run(top)
    return np.array(sink.data(), np.uint8).reshape(*llrs.shape[:2], -1)


def error_rates(frame: Frame, snr_db: float, frames: int, seed: int, algorithm: str) -> Any:
    """The bit error rates [coded, uncoded] × [receiver, reference], and the frames lost."""
    size = payload_bytes(frame)
    data = np.random.default_rng(seed).integers(0, 256, (USERS, frames, size), np.uint8)
    sources = [blocks.vector_source_b(own.ravel().tolist()) for own in data]
    link = Link(frame, sources, snr_db, seed, algorithm)
    lcgnet.run(link.top)

    def gathered(sinks: list[Any], dtype: Any, length: int) -> np.ndarray:
        return np.array([sink.data() for sink in sinks], dtype).reshape(USERS, -1, length)

    bits = gathered(link.sent_bits, np.uint8, frame.bits)
    ideal = ideal_llrs(frame, bits, snr_db, seed, algorithm)
    received = link.frames_received(frame.length + GAP)
    llrs = gathered(link.llrs, np.float32, frame.bits)
    decoded = gathered(link.decoded, np.uint8, size + CRC_BYTES)
    rates = np.empty((2, 2))
    for column, (soft, packets, kept) in enumerate(
        [(llrs, decoded, received), (ideal, decode(frame, ideal), list(range(frames)))]
    ):
        coded = np.unpackbits(packets[..., :size] ^ data[:, kept]).sum() / (8 * data.size)
        uncoded = np.count_nonzero((soft > 0) != bits[:, kept]) / bits.size
        rates[:, column] = np.array([coded, uncoded]) + (1 - len(kept) / frames) / 2
    return rates, frames - len(received)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--constellations", nargs="+", choices=FIRST_SNR_DB, default=FIRST_SNR_DB)
    parser.add_argument("--algorithm", default="lcgnet-x")
    parser.add_argument("--frames", type=int, default=40, help="at each SNR")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rows = []
    for name in args.constellations:
        frame = load_frame(users=USERS, constellation=name)
        for row, kind in enumerate(("decoded", "uncoded")):
            snrs, curves = [], []
            while not curves or (curves[-1].max() > TARGET_BER and len(snrs) < 20):
                snrs.append(FIRST_SNR_DB[name][row] + len(snrs))
                rates, lost = error_rates(frame, snrs[-1], args.frames, args.seed, args.algorithm)
                curves.append(rates[row])
                figures = "BER {:.2e}, reference {:.2e}".format(*rates[row])
                print(f"  {name} {kind} at {snrs[-1]} dB: {figures}, {lost} lost", flush=True)
            real, ideal = (snr_at_ber(snrs, curve, TARGET_BER) for curve in np.transpose(curves))
            if real is None or ideal is None:
                raise SystemExit(f"{name}: the SNRs tried do not span a BER of {TARGET_BER}")
            rows.append(f"| {name} | {kind} | {real:.2f} | {ideal:.2f} | {real - ideal:.2f} |")
    print("| Symbols | Bits | SNR, dB | With perfect knowledge | Loss, dB |")
    print("|---|---|---|---|---|", *rows, sep="\n")


if __name__ == "__main__":
    main()
