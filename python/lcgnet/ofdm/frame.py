# SPDX-License-Identifier: GPL-3.0-or-later
"""The layout of a multi-user OFDM frame."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lcgnet.constellations import Constellation


@dataclass(frozen=True, eq=False)
class Frame:
    """Preamble slots, and then data symbols that all users send at once. `load_frame` makes one.

    A slot is a cyclic prefix, a training symbol `repeats` times, and `preamble_gap` silent
    samples. The users of one slot train on different bins. Bins are numbered as an FFT does.
    """

    fft_size: int
    prefix: int
    """The shortest prefix of a data symbol."""
    data_symbols: int
    constellation: Constellation
    """The users' constellation, or the largest if they differ."""
    data_bins: NDArray[np.intp]
    """Ascending."""
    pilot_bins: NDArray[np.intp]
    pilots: NDArray[np.complex128]
    """(data symbols, pilot bins, users)"""
    training: NDArray[np.complex128]
    """(FFT bins, users)"""
    slots: NDArray[np.intp]
    """Each user's slot."""
    preamble_prefix: int
    repeats: int
    preamble_gap: int
    prefix_pattern: tuple[int, ...] = ()
    """Where the data symbols' prefixes differ: a list that repeats over them."""
    mixed: tuple[Constellation, ...] = ()
    """Where the users' constellations differ: one for each."""
    payload_vectors: int = 0
    """With a code, the payloads have as many bits as this many vectors. Without one, 0."""

    def __repr__(self) -> str:
        return (
            f"Frame({self.users} users, {self.data_symbols} symbols of {len(self.data_bins)} "
            f"{self.constellation_name} bins, {self.length} samples)"
        )

    @property
    def constellations(self) -> tuple[Constellation, ...]:
        """Each user's."""
        return self.mixed or (self.constellation,) * self.users

    @property
    def constellation_name(self) -> str:
        return "/".join(each.name for each in self.mixed or [self.constellation])

    @cached_property
    def bit_columns(self) -> tuple[slice, ...]:
        """Where each user's bits are in a row of bits or LLRs."""
        ends = np.cumsum([0, *(each.bits_per_symbol for each in self.constellations)]).tolist()
        return tuple(map(slice, ends, ends[1:]))

    @cached_property
    def prefixes(self) -> NDArray[np.intp]:
        """Each data symbol's."""
        return np.resize(np.array(self.prefix_pattern or [self.prefix], np.intp), self.data_symbols)

    @property
    def users(self) -> int:
        return len(self.slots)

    @property
    def vectors(self) -> int:
        """The data symbols that each user sends in one frame: OFDM symbols × data bins."""
        return self.data_symbols * len(self.data_bins)

    @property
    def bits(self) -> int:
        """The bits that each user sends in one frame, if all have one constellation."""
        if len(set(self.user_bits)) > 1:
            raise ValueError("this frame's users send different numbers of bits: see user_bits")
        return self.vectors * self.constellation.bits_per_symbol

    @property
    def user_bits(self) -> tuple[int, ...]:
        """The bits that each user sends in one frame."""
        return tuple(self.vectors * each.bits_per_symbol for each in self.constellations)

    @property
    def payload_bits(self) -> tuple[int, ...]:
        """The bits that each user puts into one frame: `user_bits`, unless there is a code."""
        vectors = self.payload_vectors or self.vectors
        return tuple(vectors * each.bits_per_symbol for each in self.constellations)

    @property
    def payload_columns(self) -> tuple[slice, ...]:
        """Where each user's payload is among those of a frame."""
        ends = np.cumsum([0, *self.payload_bits]).tolist()
        return tuple(map(slice, ends, ends[1:]))

    @property
    def slot_length(self) -> int:
        return self.preamble_prefix + self.repeats * self.fft_size + self.preamble_gap

    @cached_property
    def preamble_length(self) -> int:
        return self.training_symbols // self.repeats * self.slot_length

    @cached_property
    def length(self) -> int:
        """In samples."""
        return int(self.windows[-1]) + self.fft_size

    @cached_property
    def training_symbols(self) -> int:
        return (int(self.slots.max()) + 1) * self.repeats

    @cached_property
    def windows(self) -> NDArray[np.intp]:
        """Where each symbol starts, after its prefix: the training symbols, and then the data."""
        slot, repeat = np.divmod(np.arange(self.training_symbols), self.repeats)
        training = slot * self.slot_length + self.preamble_prefix + repeat * self.fft_size
        data = np.cumsum(self.prefixes + self.fft_size) - self.fft_size
        return np.concatenate([training, self.preamble_length + data])

    @cached_property
    def own_symbols(self) -> NDArray[np.intp]:
        """Which training symbols are each user's, (users, repeats)."""
        return self.slots[:, None] * self.repeats + np.arange(self.repeats)

    @cached_property
    def used_bins(self) -> NDArray[np.intp]:
        """The bins with data, pilots or training, ascending."""
        trained = np.flatnonzero(self.training.any(1))
        return np.unique(np.concatenate([self.data_bins, self.pilot_bins, trained]))

    @cached_property
    def frequencies(self) -> NDArray[np.intp]:
        """The used bins as signed distances from the carrier."""
        return (self.used_bins + self.fft_size // 2) % self.fft_size - self.fft_size // 2

    @cached_property
    def data_rows(self) -> NDArray[np.intp]:
        """Where the data bins are among the used ones."""
        return np.searchsorted(self.used_bins, self.data_bins)

    @cached_property
    def pilot_rows(self) -> NDArray[np.intp]:
        """Where the pilots are among the used bins, from the lowest frequency up."""
        rows = np.searchsorted(self.used_bins, self.pilot_bins)
        return rows[np.argsort(self.frequencies[rows])]

    @property
    def delay_reach(self) -> int:
        """How widely the paths may be spread, in samples: the prefix, unless that is tiny."""
        return min(max(self.prefix, self.fft_size // 16, 4), self.fft_size // 2)

    @cached_property
    def delay_period(self) -> float:
        """Training on every n-th bin cannot tell apart delays that differ by fft_size / n."""
        trained = self.training[self.used_bins] != 0
        steps = [np.diff(np.sort(self.frequencies[own])) for own in trained.T]
        return self.fft_size / max(float(np.median(step)) for step in steps)

    def known_symbols(self) -> NDArray[np.complex128]:
        """The training and the pilots, with zeros for the data: (symbols, FFT bins, users)."""
        grid = np.zeros((len(self.windows), self.fft_size, self.users), complex)
        for user, symbols in enumerate(self.own_symbols):
            grid[symbols, :, user] = self.training[:, user]
        grid[self.training_symbols :, self.pilot_bins] = self.pilots
        return grid
