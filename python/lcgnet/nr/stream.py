# SPDX-License-Identifier: GPL-3.0-or-later
"""`PuschStream`: an array's samples to transport blocks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet.limits import check_count
from lcgnet.nr.description import Uplink
from lcgnet.nr.description_file import UplinkSource
from lcgnet.nr.harq import HarqBuffers
from lcgnet.nr.ofdm import Ofdm
from lcgnet.nr.receiver import ROUNDS, PuschReceiver, PuschResult
from lcgnet.nr.schedule import Schedule
from lcgnet.nr.slot_search import FOUND, PRESENT, SlotSearch
from lcgnet.threads import share_out

_TRACKING_GAIN = 0.25
_WORTH_DECODING = 12.0  # a score at which a CRC is asked whether a slot was found
_PATIENCE = 160  # empty slots, after which the timing is given up


@dataclass(frozen=True, eq=False)
class Slot:
    start: int
    """Its first sample, counted from the stream's."""
    number: int
    """Within its frame."""
    uplink: Uplink
    result: PuschResult
    """With one row. Its timing offsets count from `start`."""


class PuschStream:
    """Finds the slots in a stream, follows their timing and frequency, and decodes them.

    Args:
        first_sample, first_slot: where a slot starts, and its number, if the radio keeps the
            timing. Every slot from there on is then given. Otherwise slots are searched for, and
            those that hold nothing are left out.
        symbols: also give the equalised symbols.
        threads: as many slots are decoded at once.

    The other arguments are those of `PuschReceiver`. A user's failed block is kept under its
    `harq_process`, and combined with the next if the allocation calls that a `retransmission`.
    """

    def __init__(
        self,
        uplink: UplinkSource,
        antennas: int,
        algorithm: str = "lcgnet-x",
        rounds: int = ROUNDS,
        threads: int = 1,
        first_sample: int | None = None,
        first_slot: int = 0,
        symbols: bool = False,
    ) -> None:
        self._schedule = Schedule(uplink)
        self.uplink, self.antennas = self._schedule.current, antennas
        self._receiver: Callable[[Uplink], PuschReceiver] = lru_cache(maxsize=16)(
            lambda each: PuschReceiver(each, algorithm, rounds, threads)
        )
        self._receiver(self.uplink).check_antennas(antennas)
        self._threads, self._symbols = threads, symbols
        self._ofdm = Ofdm(self.uplink)
        self._is_fixed = first_sample is not None
        self._start = float(check_count("first_sample", first_sample or 0, 1 << 62, 0))
        check_count("first_slot", first_slot, self.uplink.slots_per_frame - 1, 0)
        self._slot = first_slot if self._is_fixed else None
        self._must_search = not self._is_fixed
        self._offset: float | None = None  # cycles a sample
        self._empty, self._has_failed = 0, False
        self._harq = HarqBuffers()
        self._margin = self.uplink.fft_size
        self._origin = -2 * self._margin  # of the buffer, in the stream
        self._buffer = np.zeros((2 * self._margin, antennas), np.complex64)
        self._filled, self._last = len(self._buffer), np.inf

    def allocate(self, changes: Mapping[str, Any]) -> None:
        """Change the allocation, as `Schedule.change` describes. Any thread may call this."""
        self._schedule.change(
            changes, lambda new: self._receiver(new).check_antennas(self.antennas)
        )

    def push(self, samples: ArrayLike) -> list[Slot]:
        """Take the next (count, antennas), and give the slots that they complete."""
        samples = np.asarray(samples)
        if samples.ndim != 2 or samples.shape[1] != self.antennas or samples.dtype.kind not in "cf":
            raise ValueError(
                f"samples must be complex, (count, {self.antennas}), "
                f"not {samples.dtype} {samples.shape}"
            )
        slots, piece = [], self._ofdm.length(0) * self._threads
        for first in range(0, len(samples), piece):
            self._append(samples[first : first + piece])
            slots += self._run()
        return slots

    def flush(self) -> list[Slot]:
        """The stream has ended: give the whole slots that are still held."""
        self._last = (
            self._origin + self._filled + self._margin // 4
        )  # A filter may hold back the end.
        padding = (self._threads + 2) * self._ofdm.length(0)
        self._append(np.zeros((padding, self.antennas), np.complex64))
        slots = self._run()
        self._filled, self._last = self._filled - padding, np.inf
        return slots

    def why_nothing(self) -> str:
        """What to check if no slot was found."""
        return (
            "found no slots: check the description's resource blocks, DM-RS and cell_id, and "
            f"that the samples come at {self.uplink.sample_rate / 1e6:g} MS/s, or set fft_size"
        )

    def _append(self, samples: NDArray) -> None:
        if self._filled + len(samples) > len(self._buffer):
            oldest = self._start - self._ofdm.length(0) - 2 * self._margin
            done = int(np.clip(oldest - self._origin, 0, self._filled))
            kept = self._buffer[done : self._filled]
            if 2 * (len(kept) + len(samples)) > len(self._buffer):
                self._buffer = np.empty(
                    (3 * (len(kept) + len(samples)), self.antennas), np.complex64
                )
            self._buffer[: len(kept)] = kept
            self._origin, self._filled = self._origin + done, len(kept)
        new = self._buffer[self._filled : self._filled + len(samples)]
        with np.errstate(all="ignore"):
            new[:] = samples
            parts = new.reshape(-1).view(np.float32)
            if not np.isfinite(parts @ parts):
                new[~(np.abs(new) < 1e18)] = 0
        self._filled += len(samples)

    def _run(self) -> list[Slot]:
        slots, length = [], self._ofdm.length(0)
        while self._start + length - self._margin < self._last:
            needed = 2 * length + self._margin if self._must_search else self._threads * length
            if round(self._start) + needed > self._origin + self._filled:
                break
            if self._must_search:
                slots += self._search()
            elif found := self._follow():
                slots += found
            elif not self._must_search:
                break
        return slots

    def _search(self) -> list[Slot]:
        """Look for a slot that starts within a slot's length. If none does, move on by that."""
        start, length = round(self._start), self._ofdm.length(self._slot or 0)
        uplink = self._schedule.at(start, -1)
        search, at = _slot_search(uplink), start - self._origin - self._margin // 2
        # If the last slot failed because samples were lost, the next one started within it.
        ranges = [(at - length + 2 * self._margin, at)] if self._has_failed else []
        self._has_failed = False
        for earliest, latest in [*ranges, (at, at + length)]:
            found = search.find(self._buffer[: self._filled], earliest, latest)
            first = self._origin + found.start
            if found.score < _WORTH_DECODING or first + self._ofdm.length(found.slot) > self._last:
                continue
            slot, kept = self._decode(first, found.slot, self._schedule.at(first, found.slot), None)
            if found.score > FOUND or slot.result.crc_ok.any():
                self._start, self._must_search = float(first), False
                return [self._accept(slot, kept)]
        self._start += length
        self._empty += 1
        if self._slot is not None and self._empty < _PATIENCE:
            self._slot = (self._slot + 1) % uplink.slots_per_frame
            self._must_search = False
        return []

    def _follow(self) -> list[Slot]:
        """Decode the slots that are due. At one that is not there, ask for a search."""
        assert self._slot is not None
        due: list[tuple[int, int, Uplink]] = []
        start, number = round(self._start), self._slot
        while len(due) < self._threads and start + self._ofdm.length(number) <= self._last:
            if due and self._schedule.is_waiting:
                break
            uplink = self._schedule.at(start, number)
            if due and any(user.retransmission for user in uplink.users):
                break
            due.append((start, number, uplink))
            start, number = start + self._ofdm.length(number), (number + 1) % uplink.slots_per_frame
        decoded: list[Any] = [None] * len(due)

        def decode(index: int) -> None:
            decoded[index] = self._decode(*due[index], self._offset)

        share_out(decode, len(due), len(due))
        slots = []
        for slot, kept in decoded:
            if not (self._is_fixed or slot.result.crc_ok.any() or self._is_there(slot)):
                self._must_search = True
                break
            slots.append(self._accept(slot, kept))
        return slots

    def _is_there(self, slot: Slot) -> bool:
        """Whether a slot that failed has its DM-RS where they were due."""
        search, samples = _slot_search(slot.uplink), self._buffer[: self._filled]
        at = slot.start - self._origin
        if search.score(samples, at, slot.number) < PRESENT:
            return False
        # The DM-RS still show if a few samples were lost, but too far off to be decoded.
        near = search.find(samples, at, at)
        return near.score < FOUND or abs(near.start - at) < self._ofdm.prefix // 2

    def _decode(
        self, start: int, number: int, uplink: Uplink, offset: float | None
    ) -> tuple[Slot, tuple[HarqBuffers, float]]:
        ofdm, at = _ofdm(uplink), start - self._origin
        samples = self._buffer[at : at + ofdm.length(number)]
        if offset is None:
            offset = _slot_search(uplink).frequency_offset(samples, number)
        harq, receiver = HarqBuffers(), self._receiver(uplink)
        for index, user in enumerate(uplink.users):
            block = self._harq.blocks.get(key := (0, user.rnti, user.harq_process))
            if user.retransmission and block and block.size == receiver.block_size(index):
                harq.blocks[key] = block
        grid = ofdm.demodulate(samples, number, frequency_offset=offset)
        result = receiver.decode(grid[None], number, harq=harq, symbols=self._symbols)
        total = result.frequency_offsets_hz + offset * uplink.sample_rate
        return Slot(start, number, uplink, replace(result, frequency_offsets_hz=total)), (
            harq,
            offset,
        )

    def _accept(self, slot: Slot, kept: tuple[HarqBuffers, float]) -> Slot:
        """Keep the slot's soft buffers, and steer toward the middle of its decoded users."""
        (harq, offset), result, rate = kept, slot.result, slot.uplink.sample_rate
        for user in slot.uplink.users:
            self._harq.blocks.pop((0, user.rnti, user.harq_process), None)
        self._harq.blocks.update(harq.blocks)
        self._has_failed = not result.crc_ok.any()
        if not self._has_failed:
            offsets, delays = (
                result.frequency_offsets_hz[result.crc_ok],
                result.timing_offsets_us[result.crc_ok],
            )
            self._offset = offset + _TRACKING_GAIN * (
                (offsets.min() + offsets.max()) / 2 / rate - offset
            )
            if not self._is_fixed:
                late = (delays.min() + delays.max()) / 2 * 1e-6 * rate
                self._start += _TRACKING_GAIN * (slot.start + late - self._start)
        else:
            self._offset = None
        self._start += self._ofdm.length(slot.number)
        self._slot, self._empty = (slot.number + 1) % slot.uplink.slots_per_frame, 0
        return slot


_slot_search = lru_cache(maxsize=16)(SlotSearch)
_ofdm = lru_cache(maxsize=16)(Ofdm)
