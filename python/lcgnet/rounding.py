# SPDX-License-Identifier: GPL-3.0-or-later
"""QLcgNetV at any size with no training: step sizes rounded to a small table."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lcgnet.bundled import bundled_models, load_model
from lcgnet.model import Model, Quantized

BITS = 4
_SMALL_STEP = 0.1  # Errors count relative to a step's size, down to about this one.


def quantized_model(model: Model) -> Model:
    """The model with 4-bit step sizes: its bundled, fine-tuned form if it has one, or rounded."""
    if any(isinstance(tensor, Quantized) for tensor in model.tensors.values()):
        return model
    suffix = f"-q{BITS}"
    for name in bundled_models():
        if name.endswith(suffix) and load_model(name[: -len(suffix)]).checksum == model.checksum:
            return load_model(name)
    return replace(
        model,
        tensors={name: _rounded(model.tensor(name)) for name in model.tensors},
        recipe={**model.recipe, "quantizer": f"rounded to {BITS} bits, with no fine-tuning"},
    )


def _rounded(values: NDArray) -> Quantized:
    """Merge the neighbouring levels that add the least error, until the table is short enough."""
    levels, counts = np.unique(values, return_counts=True)
    while len(levels) > 1 << BITS:
        weights = counts[1:] * counts[:-1] / (counts[1:] + counts[:-1])
        first = np.argmin(weights * np.diff(levels) ** 2 / (levels[1:] ** 2 + _SMALL_STEP**2))
        pair = slice(first, first + 2)
        levels[first] = np.average(levels[pair], weights=counts[pair])
        counts[first] = counts[pair].sum()
        levels, counts = np.delete(levels, first + 1), np.delete(counts, first + 1)
    return Quantized(levels, np.abs(values[..., None] - levels).argmin(-1), BITS)
