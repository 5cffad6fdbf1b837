# SPDX-License-Identifier: GPL-3.0-or-later
"""`PuschReceiver`: resource grids to transport blocks."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet import limits
from lcgnet.algorithms import ALGORITHMS
from lcgnet.nr.band_receiver import BandReceiver, Outcome
from lcgnet.nr.description import Uplink
from lcgnet.nr.description_file import MAX_ANTENNAS, UplinkSource, load_uplink
from lcgnet.nr.dmrs import SYMBOLS
from lcgnet.nr.harq import HarqBuffers
from lcgnet.nr.ofdm import SYMBOL_PERIOD
from lcgnet.nr.transport import transport_code
from lcgnet.threads import share_out

ROUNDS = 8
MAX_ROUNDS = 64
DETECTORS = tuple(
    name for name, kind in ALGORITHMS.items() if kind.takes_prior and kind.takes_mixed
)

_SAFE_POWERS = (1e-12, 1e12)  # of a grid that single precision can take as it is


@dataclass(frozen=True, eq=False)
class PuschResult:
    """One row for each slot. A measurement is NaN where nothing was received."""

    payloads: list[NDArray[np.uint8]]
    """For each user, (slots, bits). They are not to be trusted where the CRC failed."""
    crc_ok: NDArray[np.bool_]
    """(slots, users), as are the next four."""
    rounds: NDArray[np.intp]
    """Of detection and decoding on the user's resource blocks: 0 if no user there had a chance."""
    snr_db: NDArray[np.float64]
    """The user's power at one antenna over the noise, after any whitening."""
    frequency_offsets_hz: NDArray[np.float64]
    timing_offsets_us: NDArray[np.float64]
    """The mean delay of the user's paths."""
    symbols: list[NDArray[np.complex64]] | None
    """For each user, (slots, symbols), after LMMSE. None unless asked for."""


class PuschReceiver:
    """Decodes an uplink's users. It is told nothing about the channel or the noise.

    Args:
        uplink: a description's file, a dictionary with its keys, or an `Uplink`.
        algorithm: the detector for the rounds after the first, which is LMMSE.
        rounds: the most that a slot may take. Only a failed block causes another.
        threads: how many share a batch's slots.

    A receiver keeps no state, so a slot's result does not depend on the batch that it comes in.
    """

    def __init__(
        self,
        uplink: UplinkSource = None,
        algorithm: str = "lcgnet-x",
        rounds: int = ROUNDS,
        threads: int = 1,
    ) -> None:
        if algorithm not in DETECTORS:
            raise ValueError(
                f"the PUSCH detector is one of {', '.join(DETECTORS)}, not {algorithm!r}"
            )
        self.uplink, self.algorithm = load_uplink(uplink), algorithm
        self.rounds = limits.check_count("rounds", rounds, MAX_ROUNDS)
        self.threads = limits.check_count("threads", threads, limits.MAX_THREADS)
        self._bands = [
            (list(group), _band_receiver(_only(self.uplink, group), algorithm))
            for group in self.uplink.groups
        ]

    def check_antennas(self, antennas: int) -> None:
        limits.check_count("the number of antennas", antennas, MAX_ANTENNAS)
        if antennas < (layers := max(band.uplink.layers for _, band in self._bands)):
            raise ValueError(
                f"{layers} layers share their resource blocks, "
                f"and need as many antennas, not {antennas}"
            )

    def block_size(self, user: int) -> tuple[int, int]:
        """The payload's bits and the base graph, which a retransmission must share."""
        code = transport_code(self.uplink, user, 0)
        return code.k, code.base_graph

    def decode(
        self,
        grid: ArrayLike,
        slot: ArrayLike = 0,
        rv: ArrayLike | None = None,
        harq: HarqBuffers | None = None,
        symbols: bool = False,
    ) -> PuschResult:
        """Decode (slots, antennas, 14, subcarriers), of any scale. NaN counts as silence.

        Args:
            slot: the slots' number in the frame: one for all, or one for each.
            rv: replaces the description's redundancy versions; it broadcasts to (slots, users).
            harq: soft buffers. Each row is combined with the same row of earlier calls.
            symbols: also give the equalised symbols.
        """
        grid, uplink = self._checked(grid), self.uplink
        count, users = len(grid), uplink.users
        slots = uplink.slot_numbers(slot, count).tolist()
        versions = uplink.redundancy_versions(rv, count).tolist()
        if harq:
            self._check_buffers(harq)
        result = _empty_result(uplink, count, symbols)

        def decode_row(row: int) -> None:
            values = _tamed(grid[row])
            for members, band in self._bands:
                keys = [(row, users[i].rnti, users[i].harq_process) for i in members]
                earlier = None if harq is None else [harq.blocks.get(key) for key in keys]
                own = tuple(versions[row][i] for i in members)
                outcome = band.decode(values, slots[row], own, earlier, self.rounds, symbols)
                _record(result, row, members, band, outcome)
                if harq is not None:
                    for key, block in zip(keys, outcome.kept, strict=True):
                        harq.blocks.pop(key, None)
                        if block is not None:
                            harq.blocks[key] = block

        share_out(decode_row, count, min(self.threads, count))
        return result

    def _check_buffers(self, harq: HarqBuffers) -> None:
        users = {(u.rnti, u.harq_process): index for index, u in enumerate(self.uplink.users)}
        for (_, rnti, process), block in harq.blocks.items():
            user = users.get((rnti, process))
            if user is not None and block.size != (size := self.block_size(user)):
                raise ValueError(
                    f"RNTI {rnti} sends (bits, base graph) = {size}, but its HARQ buffer holds "
                    f"{block.size}; clear the buffer before new data"
                )

    def _checked(self, given: ArrayLike) -> NDArray:
        grid, wanted = np.asarray(given), (SYMBOLS, self.uplink.subcarriers)
        if grid.ndim != 4 or grid.shape[2:] != wanted:
            raise ValueError(
                f"the grid must be (slots, antennas, {wanted[0]}, {wanted[1]}) for "
                f"{self.uplink.resource_blocks} resource blocks, not {grid.shape}"
            )
        if grid.dtype.kind not in "cfiu":
            raise ValueError(f"the grid must hold complex numbers, not {grid.dtype}")
        self.check_antennas(grid.shape[1])
        return grid


def _only(uplink: Uplink, group: tuple[int, ...]) -> Uplink:
    """These users, without what changes from one transmission to the next."""
    users = (replace(uplink.users[i], rv=0, harq_process=0, retransmission=False) for i in group)
    return replace(uplink, users=tuple(users))


_band_receiver = lru_cache(maxsize=64)(BandReceiver)


def _tamed(grid: NDArray) -> NDArray[np.complex64]:
    """One slot in single precision, finite, and at a scale whose powers fit."""
    with np.errstate(all="ignore"):
        values = np.ascontiguousarray(grid, np.complex64)
        parts = values.reshape(-1).view(np.float32)
        if _SAFE_POWERS[0] < parts @ parts / values.size < _SAFE_POWERS[1]:
            return values
        finite = np.where(np.isfinite(grid), grid, 0).astype(complex)
        sizes = np.abs(finite)
        typical = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
        return np.ascontiguousarray(
            np.where(sizes < 1e6 * typical, finite / typical, 0), np.complex64
        )


def _empty_result(uplink: Uplink, count: int, symbols: bool) -> PuschResult:
    shape = (count, len(uplink.users))
    lengths = (
        n // user.bits_per_symbol for n, user in zip(uplink.coded_bits, uplink.users, strict=True)
    )
    measured: Any = np.full((3, *shape), np.nan)
    return PuschResult(
        [np.zeros((count, bits), np.uint8) for bits in uplink.payload_bits],
        np.zeros(shape, bool),
        np.zeros(shape, np.intp),
        measured[0],
        measured[1],
        measured[2],
        [np.zeros((count, n), np.complex64) for n in lengths] if symbols else None,
    )


def _record(
    result: PuschResult, row: int, members: list[int], band: BandReceiver, outcome: Outcome
) -> None:
    result.crc_ok[row, members], result.rounds[row, members] = outcome.ok, outcome.rounds
    for user, bits in zip(members, outcome.bits, strict=True):
        result.payloads[user][row] = bits
    if result.symbols is not None:
        for user, values in zip(members, outcome.symbols, strict=False):
            result.symbols[user][row] = values
    if (estimate := outcome.estimate) is None:
        return
    powers, spacing = estimate.powers + 1e-300, 1e3 * band.uplink.subcarrier_spacing_khz
    totals = np.bincount(band.owners, powers)
    offsets = np.bincount(band.owners, powers * estimate.offsets) / totals
    delays = np.bincount(band.owners, powers * estimate.mean_delays) / totals
    result.snr_db[row, members] = 10 * np.log10(totals / estimate.noise)
    result.frequency_offsets_hz[row, members] = offsets * (spacing / (2 * np.pi * SYMBOL_PERIOD))
    result.timing_offsets_us[row, members] = delays * (1e6 / spacing)
