# SPDX-License-Identifier: GPL-3.0-or-later
"""The link of `lcgnet ber --frame`: a 5G NR uplink, whose frame is a slot."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from lcgnet import nr
from lcgnet.limits import check_count
from lcgnet.nr.description_file import UplinkSource, uplink_keys
from lcgnet.nr.link import MAX_TRANSMISSIONS, simulate
from lcgnet.nr.receiver import ROUNDS

from .coded import CodedSweep
from .detectors import DetectorSpec, parse_detectors
from .scores import CodedScore, Scores

_CHUNK_VALUES = 1 << 21  # of the received samples


class NrLink:
    snr_definition = "one user's mean power at one antenna, over the noise, on a data element"
    coherence = 1.0

    def __init__(
        self,
        uplink: UplinkSource,
        antennas: int,
        profile: str,
        doppler_hz: float,
        transmissions: int,
    ) -> None:
        self.uplink = uplink = nr.load_uplink(uplink)
        self._channel = (antennas, profile, doppler_hz)
        self._transmissions = check_count("transmissions", transmissions, MAX_TRANSMISSIONS)
        nr.TdlChannel(uplink, *self._channel)
        nr.PuschReceiver(uplink).check_antennas(antennas)
        elements = int(uplink.data_mask.sum())
        self.bits = sum(uplink.payload_bits)
        self.vectors = elements * sum(uplink.users[group[0]].blocks for group in uplink.groups)
        sent = elements * sum(user.blocks for user in uplink.users)
        self.ebn0_offset_db = 10 * math.log10(antennas * sent / self.bits)
        self.frames_per_chunk = min(
            64, max(1, _CHUNK_VALUES // (nr.Ofdm(uplink).length(0) * antennas))
        )
        self.title = (
            f"5G NR, {uplink.layers}x{antennas}, {uplink.resource_blocks} resource blocks, "
            f"{profile.upper()} at {doppler_hz:g} Hz"
        ) + f", up to {transmissions} transmissions" * (transmissions > 1)

    def settings(self) -> dict[str, Any]:
        antennas, profile, doppler_hz = self._channel
        return {
            "code": "nr-pusch",
            "uplink": json.loads(json.dumps(uplink_keys(self.uplink))),
            "tx": self.uplink.layers,
            "rx": antennas,
            "channel": profile,
            "channel_options": {"doppler": doppler_hz},
            "transmissions": self._transmissions,
        }

    def receiver(self, spec: DetectorSpec) -> nr.PuschReceiver:
        if spec.options:
            raise ValueError(f"{spec.label}: with an uplink, a detector's only option is rounds")
        return nr.PuschReceiver(
            self.uplink, spec.algorithm, ROUNDS if spec.rounds is None else spec.rounds
        )

    def measure(
        self, detectors: tuple[DetectorSpec, ...], snr_db: float, shape: tuple[int, int], seed: int
    ) -> Scores:
        scores, users = {}, len(self.uplink.users)
        for spec in detectors:
            channel = nr.TdlChannel(
                self.uplink, *self._channel, None if snr_db == math.inf else snr_db, seed
            )
            out = simulate(
                self.receiver(spec), channel, math.prod(shape), self._transmissions, seed
            )
            errors, passed = (each.reshape(*shape, users) for each in (out.bit_errors, out.crc_ok))
            score = CodedScore.of(
                errors, passed, self.uplink.payload_bits, round(out.rounds.sum() / users)
            )
            scores[spec.label] = replace(score, frames=round(out.transmissions.sum() / users))
        return scores


def plan_nr_sweep(
    uplink: UplinkSource,
    antennas: int,
    snrs_db: Iterable[float],
    detectors: str = "lcgnet-x",
    *,
    profile: str = "tdlb100",
    doppler_hz: float = 100.0,
    transmissions: int = 1,
    rounds: int = ROUNDS,
    **limits: Any,
) -> CodedSweep:
    """The further `limits` are `errors`, `bits` and `seed`."""
    link = NrLink(uplink, antennas, profile, doppler_hz, transmissions)
    found = parse_detectors(detectors, (), "qpsk", 1, antennas, rounds)
    for spec in found:
        link.receiver(spec)
    return CodedSweep(link, found, tuple(snrs_db), **limits)
