# SPDX-License-Identifier: GPL-3.0-or-later
"""Dictionaries and PDUs as PMTs. `pmt.to_pmt` would take longer than decoding does."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pmt

_key = cache(pmt.intern)
_VECTORS = {"f": pmt.init_f32vector, "d": pmt.init_f64vector, "F": pmt.init_c32vector}
_NUMBERS = {bool: pmt.from_bool, int: pmt.from_long}


def dictionary(values: Mapping[str, Any]) -> Any:
    """Arrays become vectors, with bytes for booleans."""
    found = pmt.make_dict()
    for name, value in values.items():
        if isinstance(value, np.ndarray):
            make = _VECTORS.get(value.dtype.char, pmt.init_u8vector)
            value = make(value.size, value.ravel().tolist())
        else:
            value = _NUMBERS.get(type(value), pmt.from_double)(value)
        found = pmt.dict_add(found, _key(name), value)
    return found


def pdu(about: Mapping[str, Any], bits: np.ndarray) -> Any:
    """Bits packed into bytes, the first highest, with "bits" if they do not fill the last."""
    packed = np.packbits(bits)
    about = {**about, "bits": bits.size} if bits.size % 8 else about
    return pmt.cons(dictionary(about), pmt.init_u8vector(len(packed), packed.tolist()))
