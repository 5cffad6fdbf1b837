# SPDX-License-Identifier: GPL-3.0-or-later
"""What a detector returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcgnet._constants.detect import DETECTED as DETECTED
from lcgnet._constants.detect import ERASED as ERASED
from lcgnet._constants.detect import ESCALATED as ESCALATED

OUTPUT_TYPES: dict[str, Any] = {
    "estimates": np.complex64,
    "symbols": np.complex64,
    "bits": np.uint8,
    "llrs": np.float32,
    "status": np.uint8,
}

Outputs = dict[str, NDArray]
"""The arrays that a detector is to fill, by name. Each is (channels, vectors, ...)."""


@dataclass(frozen=True, eq=False)
class Detection:
    """One row for each received vector. An output that was not asked for is None."""

    estimates: Any
    """complex64 (..., users): the detector's estimate before the decision."""
    symbols: Any
    """complex64 (..., users): the decided constellation points."""
    bits: Any
    """uint8 (..., users × bits a symbol): user by user, most significant bit first."""
    llrs: Any
    """float32, shaped like `bits`: log P(1)/P(0). With a prior, they are extrinsic."""
    status: Any
    """uint8 (...): `DETECTED`, `ESCALATED` or `ERASED`."""


def make_outputs(
    vectors: tuple[int, ...], users: int, bits: int, soft: bool, out: Mapping[str, NDArray] | None
) -> Outputs:
    """Allocate every output, or view the caller's arrays in `out` as (channels, vectors, ...)."""
    return outputs_for(vectors, users, users * bits, soft, out)


def outputs_for(
    vectors: tuple[int, ...], users: int, bits: int, soft: bool, out: Mapping[str, NDArray] | None
) -> Outputs:
    """As `make_outputs`, with `bits` counted over all users."""
    widths = {"estimates": users, "symbols": users, "bits": bits, "llrs": bits}
    shapes: dict[str, tuple[int, ...]] = {name: (*vectors, n) for name, n in widths.items()}
    shapes["status"] = vectors
    if out is None:
        names = [name for name in OUTPUT_TYPES if soft or name != "llrs"]
        return {name: np.empty(shapes[name], OUTPUT_TYPES[name]) for name in names}
    outputs = {name: _view(name, array, shapes) for name, array in out.items()}
    for name in ("status", "llrs") if soft else ("status",):
        if name not in outputs:
            outputs[name] = np.empty(shapes[name], OUTPUT_TYPES[name])
    return outputs


def _view(name: str, array: NDArray, shapes: Mapping[str, tuple[int, ...]]) -> NDArray:
    if name not in shapes:
        raise ValueError(f"unknown output {name!r}: use {', '.join(OUTPUT_TYPES)}")
    dtype = OUTPUT_TYPES[name]
    if isinstance(array, np.ndarray) and array.dtype == dtype and array.flags.carray:
        try:
            return array.reshape(shapes[name])
        except ValueError:
            pass
    raise ValueError(
        f"out[{name!r}] must be a writable, C-contiguous {dtype.__name__} array with the size of "
        f"shape {shapes[name]}, not {np.asarray(array).dtype} {np.shape(array)}"
    )
