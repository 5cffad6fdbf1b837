# SPDX-License-Identifier: GPL-3.0-or-later
"""Complex numbers that were saved as separate real and imaginary parts."""

import re
from collections.abc import Iterable

import numpy as np

_WORDS = (("real", "imaginary"), ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


def pair_names(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Find pairs such as H_real and H_imag, reH and imH, or I and Q, keyed by what they share."""
    free = {name.lower(): name for name in names}
    pairs: dict[str, tuple[str, str]] = {}
    for name in list(free.values()):
        for real_word, imag_word in _WORDS:
            for match in re.finditer(real_word, name, re.IGNORECASE):
                before, after = name[: match.start()], name[match.end() :]
                partner = (before + imag_word + after).lower()
                stem = re.sub(r"^[\W_]+|[\W_]+$", "", before + after)
                if name.lower() in free and partner in free and stem not in pairs:
                    pairs[stem] = (free.pop(name.lower()), free.pop(partner))
    return pairs


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    joined = np.empty(real.shape, np.result_type(real, imag, np.complex64))
    joined.real, joined.imag = real, imag
    return joined


def join_last_axis(parts: np.ndarray) -> np.ndarray:
    """Turn (…, 2) real numbers into (…) complex ones, as a view where the memory allows."""
    if parts.dtype in (np.float32, np.float64) and parts.strides[-1] == parts.itemsize:
        return parts.view(np.result_type(parts.dtype, np.complex64))[..., 0]
    return join_parts(parts[..., 0], parts[..., 1])


def as_numbers(array: np.ndarray) -> np.ndarray:
    """Turn records of a real and an imaginary field, as MAT v7.3 has them, into complex numbers."""
    fields = array.dtype.names or ()
    if len(fields) != 2 or any(array.dtype[field].kind not in "fiu" for field in fields):
        return array
    for real, imag in pair_names(fields).values():
        for part, whole in (("<f4", "<c8"), ("<f8", "<c16")):
            if array.dtype == np.dtype([(real, part), (imag, part)]):
                return array.view(whole)
        return join_parts(array[real], array[imag])
    return array
