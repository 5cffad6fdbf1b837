# SPDX-License-Identifier: GPL-3.0-or-later
"""`Reception`: what is known of each user's block, from round to round."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet.fec.base import ITERATIONS, Code
from lcgnet.fec.layout import Layout

SURE = 100.0
"""The size of a posterior LLR in a block that has passed."""
_ALL = slice(None)


@dataclass(eq=False)
class _Group:
    """Users whose codes differ only in their scrambling are decoded in one call.

    Arrays are (users, frames, ...).
    """

    code: Code
    """Without scrambling."""
    users: NDArray[np.intp]
    signs: NDArray[np.float32] | None
    llrs: NDArray[np.float32]
    posteriors: NDArray[np.float32]
    bits: NDArray[np.uint8]
    buffer: Any

    def flipped(self, llrs: NDArray[np.float32], rows: Any) -> NDArray[np.float32]:
        """The LLRs of these blocks, with their scrambling put on or taken off."""
        if self.signs is None:
            return llrs
        return llrs * self.signs[rows if rows is _ALL else (rows.nonzero()[0], 0)]


@lru_cache(maxsize=32)
def _alike(codes: tuple[Code, ...], buffered: tuple[bool, ...]) -> list[tuple[Code, Any, Any]]:
    """Each group's code, users and signs."""
    found: dict[Any, list[int]] = {}
    for user, code in enumerate(codes):
        found.setdefault((code.structure, code.signs is None, buffered[user]), []).append(user)
    groups = []
    for users in found.values():
        code, signs = codes[users[0]], [codes[user].signs for user in users]
        stacked = None if code.signs is None else np.array(signs)[:, None]
        groups.append((code.unscrambled(), np.array(users), stacked))
    return groups


class Reception:
    """A block for each user in each of some frames.

    `IterativeReceiver` returns one. A receiver with a loop of its own fills `llrs`, calls `decode`,
    and detects the frames that are `pending` again with the help of `posteriors`.

    Attributes:
        ok: bool (frames, users): the block has passed its CRC or, without one, its parity checks.
        rounds: (frames,): how many each frame has taken.
    """

    def __init__(
        self,
        codes: Sequence[Code],
        frames: int,
        buffers: Sequence[ArrayLike | None] | None = None,
        iterations: int = ITERATIONS,
    ) -> None:
        self.codes, self.iterations = tuple(codes), iterations
        buffers = [None] * len(codes) if buffers is None else buffers
        if len(buffers) != len(codes):
            raise ValueError(f"give a buffer or None for {len(codes)} users, not {len(buffers)}")
        self.ok = np.zeros((frames, len(codes)), bool)
        self.rounds = np.zeros(frames, np.int32)
        self._has_posterior = np.zeros(self.ok.shape, bool)
        self._groups = []
        for code, users, signs in _alike(self.codes, tuple(each is not None for each in buffers)):
            shape = (len(users), frames, code.n)
            llrs, posteriors = np.empty(shape, np.float32), np.empty(shape, np.float32)
            bits = np.zeros((len(users), frames, code.k), np.uint8)
            buffer = None
            if buffers[users[0]] is not None:
                buffer = np.stack([code.checked_buffer(buffers[u], (frames,)) for u in users])
            self._groups.append(_Group(code, users, signs, llrs, posteriors, bits, buffer))

    @cached_property
    def llrs(self) -> list[NDArray[np.float32]]:
        """For each user, (frames, n): the detector's latest. `Code.combine` takes them."""
        return self._by_user("llrs")

    @cached_property
    def bits(self) -> list[NDArray[np.uint8]]:
        """For each user, (frames, k)."""
        return self._by_user("bits")

    @property
    def pending(self) -> NDArray[np.intp]:
        """The frames with a block that has not passed."""
        return np.flatnonzero(~self.ok.all(1))

    @property
    def posteriors(self) -> list[NDArray[np.float32]]:
        """For each user, (frames, n): the decoder's LLRs of the sent bits."""
        return self.posteriors_for(_ALL)

    def posteriors_for(self, frames: Any) -> list[NDArray[np.float32]]:
        """`posteriors`, of which only these frames' rows are worked out."""
        wanted = np.zeros(self.ok.shape, bool)
        wanted[frames] = ~self._has_posterior[frames]
        for group, rows in self._select(wanted & self.ok):
            sent = group.code.encode(group.bits[rows])
            sure = sent * np.float32(2 * SURE) - np.float32(SURE)
            group.posteriors[rows] = group.flipped(sure, rows)
        for group, rows in self._select(wanted & ~self.ok):
            self._decode(group, rows, soft=True, rescale=False)
        self._has_posterior |= wanted
        return self._by_user("posteriors")

    def take(self, layout: Layout, llrs: NDArray[np.float32]) -> None:
        """Fill `llrs` from a detector's, (frames, vectors, bits)."""
        if len(self._groups) == 1 and layout.order is None:
            # numpy copies a user's bits much faster as one item a vector.
            item = f"V{4 * layout.widths[0]}"
            self._groups[0].llrs.view(item)[:] = llrs.view(item).transpose(2, 0, 1)
            return
        for own, found in zip(self.llrs, layout.gather(llrs, range(len(self.llrs))), strict=True):
            own[:] = found

    def decode(self, frames: Any = None, soft: bool = False, rescale: bool = False) -> None:
        """A round: decode the `llrs` of these frames, or all, but for blocks that have passed.

        `soft` saves time if many will fail, and their posteriors will be wanted. `rescale` is
        that of `Code.decode`.
        """
        if frames is None and not np.count_nonzero(self.ok):
            # A first round, which is often the only one, needs no choosing.
            self.rounds += 1
            for group in self._groups:
                self.ok.T[group.users] = self._verdicts(group, _ALL, soft, rescale)
            self._has_posterior[:] = soft and ~self.ok
            return
        wanted = ~self.ok
        if frames is not None:
            wanted[np.delete(np.arange(len(wanted)), frames)] = False
        self.rounds += wanted.any(1)
        for group, rows in self._select(wanted):
            ok = self.ok.T[group.users]
            ok[rows] = self._verdicts(group, rows, soft, rescale)
            self.ok.T[group.users] = ok
        self._has_posterior[wanted] = soft and ~self.ok[wanted]

    def _verdicts(self, group: _Group, rows: Any, soft: bool, rescale: bool) -> NDArray[np.bool_]:
        out = self._decode(group, rows, soft, rescale)
        group.bits[rows] = out.bits
        if np.count_nonzero(out.parity_ok) == out.parity_ok.size:
            return out.ok
        # Each further try at a CRC adds to the odds of a wrong block, so needs parity too.
        is_first = np.broadcast_to(self.rounds == 1, group.bits.shape[:2])[rows]
        return out.ok & (out.parity_ok | is_first)

    def _decode(self, group: _Group, rows: Any, soft: bool, rescale: bool) -> Any:
        buffer = None if group.buffer is None else group.buffer[rows]
        llrs = group.flipped(group.llrs[rows], rows)
        out = group.code.decode(
            llrs, buffer, iterations=self.iterations, soft=soft, rescale=rescale
        )
        if soft:
            group.posteriors[rows] = group.flipped(out.llrs, rows)
        return out

    def _select(self, wanted: NDArray[np.bool_]) -> Iterator[tuple[_Group, Any]]:
        """Each group with an index of its wanted blocks, which copies nothing if all are."""
        for group in self._groups:
            rows = wanted.T[group.users]
            if count := np.count_nonzero(rows):
                yield group, (_ALL if count == rows.size else rows)

    def _by_user(self, name: str) -> list[Any]:
        found: list[Any] = [None] * len(self.codes)
        for group in self._groups:
            for user, own in zip(group.users.tolist(), getattr(group, name), strict=True):
                found[user] = own
        return found
