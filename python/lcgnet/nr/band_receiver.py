# SPDX-License-Identifier: GPL-3.0-or-later
"""Decodes one slot of the users that share their resource blocks.

The first round takes the channel from the DM-RS, and detects with LMMSE. Only a failed block costs
more. Interference is then measured and whitened, and each further round estimates the channel again
from the decoder's output, and detects with that output as its prior.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lcgnet.detector import Detector
from lcgnet.fec import Code, IterativeReceiver, Reception
from lcgnet.nr.band import Band
from lcgnet.nr.description import Uplink
from lcgnet.nr.equalisation import Equaliser
from lcgnet.nr.estimation import ChannelEstimate, estimate_channel
from lcgnet.nr.harq import SoftBlock
from lcgnet.nr.modulation import constellation
from lcgnet.nr.slot_channel import SlotChannel
from lcgnet.nr.tiles import Tiles
from lcgnet.nr.transport import transport_code

_GAP = 1.25  # between a code's bits a symbol, and the capacity at the SNR that it needs
_HOPELESS = 0.9  # what a user's channel could carry with no other user, beside its block's bits
_LEAST_PROGRESS = 0.003  # a round's change in the mean reliability of some block's bits


@dataclass(frozen=True, eq=False)
class Outcome:
    bits: list[NDArray]
    ok: NDArray
    kept: list[SoftBlock | None]
    rounds: int = 0
    estimate: ChannelEstimate | None = None
    symbols: list[NDArray] = field(default_factory=list)


class BandReceiver:
    """`uplink` holds just these users. It keeps no state, so threads may share one."""

    def __init__(self, uplink: Uplink, algorithm: str) -> None:
        self.uplink, self._band, users = uplink, Band(uplink), uplink.users
        self.owners = np.repeat(np.arange(len(users)), [user.layers for user in users])
        """The user of each layer."""
        bits = [users[owner].bits_per_symbol for owner in self.owners]
        self._equaliser = Equaliser(bits)
        self._linear = self._equaliser.detector
        self._detector = Detector(algorithm, list(map(constellation, bits)))
        self._needed_snr = max(2 ** (_GAP * user.rate * user.bits_per_symbol) for user in users)
        self._elements = int(uplink.data_mask.sum()) * users[0].blocks
        self._least_carried = _HOPELESS * np.array(uplink.payload_bits)
        self._codes = lru_cache(maxsize=16)(self._make_codes)
        self._round = lru_cache(maxsize=32)(_one_round)

    def decode(
        self,
        grid: NDArray,
        slot: int,
        versions: tuple[int, ...],
        earlier: list[SoftBlock | None] | None,
        rounds: int,
        symbols: bool,
    ) -> Outcome:
        """`earlier` has each user's soft buffer. If it is None, none are kept."""
        codes, kept = self._codes(versions), list(earlier or [None] * len(versions))
        seen = self._band.observe(grid, slot)
        if (estimate := estimate_channel(seen)) is None:
            return Outcome(
                [np.zeros(code.k, np.uint8) for code in codes], np.zeros(len(codes), bool), kept
            )
        channel = SlotChannel(self._band, grid, slot, seen, estimate, self._needed_snr)
        out = Reception(codes, 1, [block.llrs if block else None for block in kept])
        # Interference may hide the users, so none is given up before that is ruled out.
        hopeful = self._hopeful(channel, kept)
        if not hopeful.any() and channel.whiten():
            hopeful = self._hopeful(channel, kept)
        if hopeful.any() or earlier is not None:
            channel.equalise(self._equaliser, out.llrs)
        if hopeful.any():
            self._decode(out, hopeful)
            self._go_on(channel, out, kept, rounds)
        if earlier is not None:
            kept = self._combined(channel, out, kept)
        shown = self._equalised(channel) if symbols else []
        return Outcome(
            [bits[0] for bits in out.bits], out.ok[0], kept, out.rounds[0], channel.estimate, shown
        )

    def _decode(self, out: Reception, hopeful: NDArray) -> None:
        """A hopeless block is shown to the decoder as erased, which it gives up soonest."""
        hidden = {user: out.llrs[user].copy() for user in np.flatnonzero(~hopeful)}
        for user in hidden:
            out.llrs[user][:] = 0
        out.decode()
        for user, llrs in hidden.items():
            out.llrs[user][:] = llrs

    def _go_on(
        self, channel: SlotChannel, out: Reception, kept: list[SoftBlock | None], rounds: int
    ) -> None:
        """More rounds, while a failed block has a chance and the decoders gain."""
        reliability = np.full(len(kept), -1.0)
        while out.rounds[0] < rounds and not out.ok.all():
            if out.rounds[0] > 1 or not (channel.whiten() | channel.find_offsets(self._linear)):
                if not (self._hopeful(channel, kept) & ~out.ok[0]).any():
                    return
                posteriors, last = out.posteriors, reliability
                reliability = np.array([_reliability(llrs[0]) for llrs in posteriors])
                if np.abs(reliability - last).max() < _LEAST_PROGRESS:
                    return
                channel.refine(posteriors)
            frame = (array[None] for array in channel.vectors())
            self._round(self._detector, out.codes, channel.tiles).decode(*frame, previous=out)

    def _make_codes(self, versions: tuple[int, ...]) -> tuple[Code, ...]:
        return tuple(transport_code(self.uplink, index, rv) for index, rv in enumerate(versions))

    def _carried(self, channel: SlotChannel, kept: list[SoftBlock | None]) -> NDArray:
        """The bits that each user could have carried alone, in all its transmissions."""
        now = self._elements * np.bincount(self.owners, channel.capacities())
        return now + [block.capacity if block else 0 for block in kept]

    def _hopeful(self, channel: SlotChannel, kept: list[SoftBlock | None]) -> NDArray:
        return self._carried(channel, kept) >= self._least_carried

    def _combined(
        self, channel: SlotChannel, out: Reception, kept: list[SoftBlock | None]
    ) -> list[SoftBlock | None]:
        """The soft buffers after this transmission."""
        blocks: list[SoftBlock | None] = [None] * len(kept)
        if len(failed := np.flatnonzero(~out.ok[0])):
            carried = self._carried(channel, kept)
        for user in failed:
            code, before = out.codes[user], kept[user]
            llrs = code.combine(out.llrs[user], before.llrs if before else None)
            blocks[user] = SoftBlock(llrs, (code.k, code.base_graph), carried[user])
        return blocks

    def _equalised(self, channel: SlotChannel) -> list[NDArray]:
        """Each user's symbols as LMMSE shows them, in the order in which they were sent."""
        rows = channel.equalised(self._linear)
        return [rows[:, self.owners == user].ravel() for user in range(len(self.uplink.users))]


def _reliability(llrs: NDArray) -> float:
    """From 0 to 1. A few thousand bits are enough, and an odd step meets each bit of a symbol."""
    return float(np.square(np.tanh(llrs[:: len(llrs) >> 12 | 1] / 2)).mean())


def _one_round(detector: Detector, codes: tuple[Code, ...], tiles: Tiles) -> IterativeReceiver:
    return IterativeReceiver(detector, codes, rounds=1, order=tiles.rows)
