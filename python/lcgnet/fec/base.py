# SPDX-License-Identifier: GPL-3.0-or-later
"""What a single code block and a transport block share: checked input, and soft combining."""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet import native
from lcgnet.fec.code_blocks import CodeBlocks, NativeCodeBlocks, Outputs
from lcgnet.fec.graph import choose_lifting, lift

ITERATIONS = 20
MAX_ITERATIONS = 1000
MAX_CODED_BITS = 1 << 24
MAX_BITS_PER_SYMBOL = 12


@dataclass(frozen=True, eq=False)
class Decoded:
    """One row for each block."""

    bits: Any
    """uint8 (..., k)"""
    llrs: Any
    """float32 (..., n): the posterior LLRs of the sent bits, or None if not asked for. Less the
    input, they are extrinsic."""
    parity_ok: Any
    """bool (...): every parity check holds."""
    crc_ok: Any
    """bool (...): every CRC holds. None for a code that has none."""
    iterations: Any
    """int32 (...): how many the slowest code block took."""

    @property
    def ok(self) -> Any:
        """The CRCs' verdict, or without any the parity checks'."""
        return self.parity_ok if self.crc_ok is None else self.crc_ok


class Code(ABC):
    """k bits sent as n. A code keeps no state between calls, so threads may share one."""

    layers = 1

    def __init__(
        self,
        k: int,
        base_graph: int,
        block_bits: int,
        lengths: tuple[int, ...],
        rv: int,
        bits_per_symbol: int,
        scrambling: ArrayLike | None,
        backend: str,
    ) -> None:
        self.k, self.n = k, sum(lengths)
        self.rv = in_range("the redundancy version", rv, 0, 3)
        self.bits_per_symbol = bits_per_symbol
        self.base_graph = base_graph
        self.lifting_size = choose_lifting(base_graph, block_bits)
        self.code_blocks = len(lengths)
        self.backend = _choose_backend(backend)
        kind = NativeCodeBlocks if self.backend == "native" else CodeBlocks
        graph = lift(base_graph, self.lifting_size)
        self._blocks = kind(graph, block_bits, lengths, self.rv, bits_per_symbol)
        # With few parity bits and much filler, no check may be able to start on the punctured bits.
        if self.rv == 0 and 0.9 < block_bits / lengths[0] < 1 and block_bits < 300:
            clean = np.full((1, self.n), -20, np.float32)
            if not self._blocks.decode(clean, None, ITERATIONS, False)["parity_ok"].all():
                message = f"{self!r} cannot be decoded alone, even without noise: make n larger"
                warnings.warn(message, RuntimeWarning, stacklevel=3)
        self._scrambling = None
        self.signs: NDArray[np.float32] | None = None
        """What the scrambling multiplies each LLR by."""
        if scrambling is not None:
            self._scrambling = _as_bits("scrambling", np.asarray(scrambling), self.n).reshape(
                self.n
            )
            self.signs = 1 - 2 * self._scrambling.astype(np.float32)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(k={self.k}, n={self.n}, rv={self.rv})"

    @property
    def rate(self) -> float:
        return self.k / self.n

    @property
    def structure(self) -> Hashable:
        """It is equal for codes that differ in nothing but their scrambling."""
        return type(self), self.k, self._blocks

    def unscrambled(self) -> "Code":
        plain = copy.copy(self)
        plain._scrambling = plain.signs = None
        return plain

    def encode(self, bits: ArrayLike) -> NDArray[np.uint8]:
        """(..., k) bits to (..., n)."""
        bits = np.asarray(bits)
        sent = self._blocks.encode(self._segment(_as_bits("bits", bits, self.k)))
        if self._scrambling is not None:
            sent ^= self._scrambling
        return sent.reshape(*bits.shape[:-1], self.n)

    def decode(
        self,
        llrs: ArrayLike,
        buffer: ArrayLike | None = None,
        *,
        iterations: int = ITERATIONS,
        soft: bool = True,
        rescale: bool = True,
    ) -> Decoded:
        """Decode (..., n) LLRs: log P(1)/P(0), of any size. NaN is an erasure.

        Args:
            buffer: earlier transmissions, from `combine`. It is not changed.
            iterations: the most that a block may take.
            soft: give the posterior LLRs too. False is quicker.
            rescale: belief propagation needs LLRs in their true scale. If a block fails with LLRs
                far from the size that its rate calls for, try it again at that size. This does
                not apply with a buffer.
        """
        llrs = np.asarray(llrs)
        iterations = in_range("iterations", iterations, 1, MAX_ITERATIONS)
        rows, lead = self._as_llrs(llrs), llrs.shape[:-1]
        earlier = None if buffer is None else self.checked_buffer(buffer, lead)
        out = self._decode(rows, earlier, iterations, soft)
        if rescale and buffer is None and not out["ok"].all():
            self._retry(llrs.reshape(rows.shape), out, iterations)
        if soft and self.signs is not None:
            out["llrs"] *= self.signs
        return Decoded(
            out["bits"].reshape(*lead, self.k),
            out["llrs"].reshape(llrs.shape) if soft else None,
            out["parity_ok"].reshape(lead),
            out["crc_ok"].reshape(lead) if "crc_ok" in out else None,
            out["iterations"].reshape(lead),
        )

    def combine(self, llrs: ArrayLike, buffer: ArrayLike | None = None) -> NDArray[np.float32]:
        """A new HARQ soft buffer: `buffer`, if there is one, plus this transmission.

        It is (..., code blocks, bits of a whole codeword), and zeros are an empty one. It suits
        any code of the same k and base graph, whatever its n and redundancy version.
        """
        llrs = np.asarray(llrs)
        rows, lead = self._as_llrs(llrs), llrs.shape[:-1]
        shape = (self.code_blocks, self._blocks.graph.size)
        if buffer is None:
            total = np.zeros((len(rows), *shape), np.float32)
        else:
            total = self.checked_buffer(buffer, lead).copy()
        self._blocks.combine(rows, total)
        return total.reshape(*lead, *shape)

    @abstractmethod
    def _segment(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """(count, k) to the code blocks' bits, side by side."""

    @abstractmethod
    def _join(self, blocks: NDArray[np.uint8], decided: NDArray[np.bool_]) -> Outputs:
        """`bits`, and `crc_ok` if there is a CRC, from (count, code blocks, bits)."""

    def _decode(self, llrs: NDArray, buffer: Any, iterations: int, soft: bool) -> Outputs:
        out = self._blocks.decode(llrs, buffer, iterations, soft)
        out |= self._join(out["bits"], out.pop("decided"))
        out["parity_ok"], out["iterations"] = out["parity_ok"].all(1), out["iterations"].max(1)
        out["ok"] = out.get("crc_ok", out["parity_ok"])
        return out

    def _retry(self, llrs: NDArray, out: Outputs, iterations: int) -> None:
        # The mean and typical size of a Gaussian channel's LLRs, 1.5 dB above capacity.
        mean = 2.8 * (4 ** min(self.rate, 1) - 1)
        wanted = np.sqrt(mean**2 + mean)
        gains = np.ones(len(llrs))
        for row in np.flatnonzero(~out["ok"]):
            sizes = abs(llrs[row].astype(float))
            sizes = sizes[(sizes > 1e-300) & (sizes < np.inf)]
            if sizes.size:
                gains[row] = wanted / np.partition(sizes, sizes.size // 2)[sizes.size // 2]
        rows = np.flatnonzero((gains < 0.5) | (gains > 1.25))
        if rows.size:
            with np.errstate(over="ignore"):
                scaled = self._as_llrs(llrs[rows] * gains[rows, None])
            again = self._decode(scaled, None, iterations, "llrs" in out)
            passed = again["ok"] & again["parity_ok"]
            for name, values in again.items():
                out[name][rows[passed]] = values[passed]

    def _as_llrs(self, llrs: NDArray) -> NDArray[np.float32]:
        if llrs.dtype.kind not in "if":
            raise ValueError(f"LLRs must be real and signed, positive for 1, not {llrs.dtype}")
        _check_length("LLRs", llrs, self.n)
        if llrs.dtype != np.float32:
            with np.errstate(over="ignore"):
                llrs = llrs.astype(np.float32)
        if self.signs is not None:
            llrs = llrs * self.signs
        return np.ascontiguousarray(llrs).reshape(-1, self.n)

    def checked_buffer(self, buffer: Any, lead: tuple[int, ...]) -> NDArray[np.float32]:
        """A soft buffer for blocks in the shape `lead`, with one row for each."""
        array = np.ascontiguousarray(buffer, np.float32)
        shape = (self.code_blocks, self._blocks.graph.size)
        if array.shape != (*lead, *shape):
            raise ValueError(
                f"the soft buffer must have shape {(*lead, *shape)}, not {array.shape}: every "
                f"transmission needs the same k ({self.k}) and base graph ({self.base_graph})"
            )
        return array.reshape(-1, *shape)


def in_range(name: str, value: Any, least: int, most: int, reason: str = "") -> int:
    """A whole float will do, since n is often worked out as k / rate."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most and value % 1 == 0):
        raise ValueError(
            f"{name} must be a whole number from {least} to {most}{reason}, not {value!r}"
        )
    return int(value)


def check_whole_symbols(n: int, bits: int) -> None:
    if n % bits:
        raise ValueError(
            f"n must be a multiple of the {bits} bits that are sent at once, such as "
            f"{n + -n % bits}, not {n}"
        )


def _check_length(name: str, array: NDArray, length: int) -> None:
    if array.shape[-1:] != (length,):
        raise ValueError(f"{name} must have shape (..., {length}), not {array.shape}")


def _as_bits(name: str, bits: NDArray, length: int) -> NDArray[np.uint8]:
    _check_length(name, bits, length)
    if bits.dtype.kind in "bu":
        is_binary = bits.max(initial=0) <= 1
    else:
        is_binary = bits.dtype.kind in "if" and ((bits == 0) | (bits == 1)).all()
    if not is_binary:
        raise ValueError(f"{name} must be 0 or 1, one to an element; np.unpackbits unpacks bytes")
    return np.ascontiguousarray(bits, np.uint8).reshape(-1, length)


def _choose_backend(backend: str) -> str:
    if backend not in ("auto", "native", "numpy"):
        raise ValueError(f"unknown backend {backend!r}: use auto, native or numpy")
    if backend == "native":
        native.kernels()
    if backend == "auto" and not native.available():
        message = f"LDPC falls back to the slower numpy backend: {native.unavailable_reason()}"
        warnings.warn(message, RuntimeWarning, stacklevel=4)
        return "numpy"
    return "native" if backend == "auto" else backend
