# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame that the attributes of an Agora or RENEW Sounder recording describe.

A slot is some padding, OFDM symbols that each have a cyclic prefix, and more padding. Each user
sends the training symbol in a pilot slot of its own, and all send at once in the uplink slots.
Agora has one symbol a slot, and its first uplink slots hold pilots. Sounder has several, with
pilots on a few subcarriers.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcgnet import limits


@dataclass(frozen=True, eq=False)
class SlotLayout:
    """Subcarriers are numbered as the file does, which is from the carrier or from the edge."""

    users: int
    fft_size: int
    prefix: int
    slot_length: int
    padding: int
    """Before a slot's first symbol, as it was sent."""
    symbols_per_slot: int
    training: np.ndarray
    data_subcarriers: np.ndarray
    pilot_subcarriers: np.ndarray
    pilots: np.ndarray
    pilot_slots: int
    """How many uplink slots hold `slot_pilots` in place of data."""
    slot_pilots: np.ndarray
    """(data subcarriers, users)"""
    modulation: str
    sample_rate: float | None


def read_layout(attributes: Mapping[str, Any], pilot_shape: tuple[int, ...]) -> SlotLayout:
    def count(*names: str, default: int | None = None, least: int = 0) -> int:
        for name in names:
            if name in attributes:
                return limits.check_count(name, int(np.ravel(attributes[name])[0]), 1 << 20, least)
        if default is None:
            raise ValueError(f"it lacks the attribute {names[0]}")
        return default

    def text(name: str) -> str:
        value = np.ravel(attributes.get(name, ""))[0]
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    def numbers(name: str) -> np.ndarray:
        return np.ravel(attributes.get(name, [])).astype(float)

    size, prefix = count("FFT_SIZE", "OFDM_CA_NUM", least=8), count("CP_LEN", default=0)
    before = count("PREFIX_LEN", "TX_ZERO_PREFIX_LEN", default=0)
    after = count("POSTFIX_LEN", "TX_ZERO_POSTFIX_LEN", default=0)
    slots, slot_length = pilot_shape[2], pilot_shape[4] // 2
    symbols = (slot_length - before - after) // (size + prefix)
    if symbols < 1 or prefix > size:
        raise ValueError(
            f"its slots of {slot_length} samples cannot hold {before + after} of padding and a "
            f"symbol of {size} with a prefix of {prefix}"
        )

    is_agora = text("SOFTWARE").upper() == "AGORA" or "UL_PILOT_SLOTS" in attributes
    config = json.loads(text("CONFIG") or "{}")
    users = count("CL_NUM", default=0) or slots
    if config.get("freq_domain_channel"):
        raise ValueError("it holds subcarriers, not samples; record without freq_domain_channel")
    if config.get("freq_orthogonal_pilot") or slots < users:
        raise ValueError(
            f"its {users} users share {slots} pilot slots, and each needs one of its own; record "
            "without freq_orthogonal_pilot"
        )
    if not is_agora and count("RECIPROCAL_CALIB", default=0) + count("FULL_MATRIX_MEAS", default=0):
        raise ValueError("it is a calibration among the base station's antennas, not an uplink")

    training = _complex(numbers("OFDM_PILOT_F"))
    if not len(training):
        training = np.fft.fft(_complex(numbers("OFDM_PILOT")), size)
        training *= len(numbers("OFDM_PILOT")) == 2 * size
    if len(training) != size or not np.isfinite(training).all() or not training.any():
        raise ValueError(f"its OFDM_PILOT_F is not a training symbol of {size} subcarriers")
    is_used = abs(training) > 1e-3 * abs(training).max()
    training = training * is_used / np.sqrt(np.mean(abs(training[is_used]) ** 2))

    data = numbers("OFDM_DATA_SC").astype(int)
    data = data if len(data) else np.flatnonzero(is_used)
    pilot_subcarriers, pilots = numbers("OFDM_PILOT_SC").astype(int), numbers("OFDM_PILOT_SC_VALS")
    if is_agora:  # which lists every subcarrier as a pilot, for the sake of Sounder's tools
        pilot_subcarriers, pilots = pilot_subcarriers[:0], pilots[:0]
    pilots = _complex(pilots) if len(pilots) == 2 * len(pilot_subcarriers) else pilots + 0j
    used = np.concatenate([data, pilot_subcarriers])
    if len(pilots) != len(pilot_subcarriers) or used.min() < 0 or used.max() >= size:
        raise ValueError(
            f"its OFDM_DATA_SC, OFDM_PILOT_SC and OFDM_PILOT_SC_VALS do not fit an FFT of {size}"
        )

    # Agora's pilots are cyclic shifts of one Zadoff-Chu sequence: by π/4 a subcarrier for the
    # training, and by π/6 times its number for a user's uplink pilots.
    shifts = (np.arange(users) + int(config.get("ue_ant_offset", 0))) / 6 - 1 / 4
    slot_pilots = training[data, None] * np.exp(1j * np.pi * np.outer(range(len(data)), shifts))
    return SlotLayout(
        users=limits.check_count("CL_NUM", users, limits.MAX_USERS),
        fft_size=size,
        prefix=prefix,
        slot_length=slot_length,
        padding=before,
        symbols_per_slot=symbols,
        training=training,
        data_subcarriers=data,
        pilot_subcarriers=pilot_subcarriers,
        pilots=pilots,
        pilot_slots=count("UL_PILOT_SLOTS", default=0),
        slot_pilots=slot_pilots,
        modulation=text("CL_MODULATION").lower(),
        sample_rate=float(numbers("RATE")[:1].sum()) or None,
    )


def _complex(pairs: np.ndarray) -> np.ndarray:
    return pairs[:-1:2] + 1j * pairs[1::2]
