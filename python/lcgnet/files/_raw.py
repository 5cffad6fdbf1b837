# SPDX-License-Identifier: GPL-3.0-or-later
"""Raw I/Q samples, of the types that UHD, SoapySDR and SigMF name.

Whole-number samples stay packed, as records of I and Q, until `unpack` scales a part of them.
"""

import re

import numpy as np

SAMPLE_TYPES = ("fc32", "sc16", "sc8", "cu8", "fc64")
"""The usual ones, by UHD's names where it has one."""

_ALIASES = {"complex64": "cf32", "complex128": "cf64", "c128": "cf64", "int16": "ci16"}
_ALIASES |= {"short": "ci16", "int8": "ci8", "float": "cf32", "double": "cf64"}
_NAME = re.compile(r"(?:c([fisu])|([fsu])c)(8|16|32|64)(?:_(le|be))?")
_I, _Q = "in-phase", "quadrature"
_WORDS_CHECKED = 1 << 14


def find_type(name: str) -> np.dtype | None:
    """The type of one complex sample, for a name such as fc32, sc16, cs8 or ci16_be."""
    match = _NAME.fullmatch(_ALIASES.get(name.lower(), name.lower()))
    if not match:
        return None
    kind, size = (match[1] or match[2]).replace("s", "i"), int(match[3]) // 8
    order = ">" if match[4] == "be" else "<"
    if kind == "f":
        return np.dtype(f"{order}c{2 * size}") if size >= 4 else None
    return np.dtype([(part, f"{order}{kind}{size}") for part in (_I, _Q)])


def named_type(name: str) -> np.dtype:
    dtype = find_type(str(name))
    if dtype is None:
        raise ValueError(
            f"the sample type is {name!r}; expected {', '.join(SAMPLE_TYPES)}, or a complex type "
            "of SigMF's such as ci16_be"
        )
    return dtype


def is_packed(dtype: np.dtype) -> bool:
    return dtype.names == (_I, _Q)


def is_complex(array: np.ndarray) -> bool:
    return np.iscomplexobj(array) or is_packed(array.dtype)


def unpack(samples: np.ndarray) -> np.ndarray:
    """Turn packed samples into complex64, with full scale at 1. Others are returned as they are."""
    if not is_packed(samples.dtype):
        return samples
    part = samples.dtype[0]
    values = np.ascontiguousarray(samples).view(part).astype(np.float32)
    values *= 2.0 ** (1 - 8 * part.itemsize)
    if part.kind == "u":
        values -= 1
    return values.view(np.complex64)


def check_float32(data: np.ndarray) -> None:
    """Refuse bytes that are plainly not float32, and name the type that they look like."""
    data = data[: len(data) - len(data) % 16].reshape(-1, 16)
    if len(data) > _WORDS_CHECKED:  # in runs, so that few pages are read
        firsts = np.linspace(0, len(data) - 256, _WORDS_CHECKED // 256).astype(int)
        data = data[(firsts[:, None] + np.arange(256)).ravel()]
    data = np.ascontiguousarray(data[data.any(axis=1)])
    if len(data) < 4 or _is_plausible(data.view("<f4")):
        return
    if _is_plausible(data.view(">f4")):
        meaning, name = "big-endian floats", "cf32_be"
    elif _is_plausible(data.view("<f8")) and _is_plausible(data.view("<f4")[:, 1::2]):
        meaning, name = "double-precision floats", "fc64"
    else:
        # The two bytes of a 16-bit number differ in size, as an 8-bit I and Q do not.
        low, high = (np.abs(data.view("i1")[:, k::2].astype(int)).mean() for k in (0, 1))
        if abs(low - high) > 0.1 * low or 58 < low < 70:
            meaning, name = "16-bit integers, which UHD's programs write by default", "sc16"
        else:
            meaning, name = "8-bit integers", "cu8" if low > 64 else "sc8"
    raise ValueError(
        f"it is not float32: read so, its values are NaN or scattered from 1e-38 to 1e38. It "
        f"looks like {meaning}. Give --sample-type {name}, or end its name with .{name}"
    )


def _is_plausible(values: np.ndarray) -> bool:
    """A signal may be very weak or very strong, but not both, and it is not denormal."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[values != 0])
        if not sizes.size:
            return True
        tiny, huge = np.mean(sizes < 1e-15), np.mean((sizes > 1e15) & (sizes < np.inf))
        return bool(min(tiny, huge) < 0.03 and np.mean(sizes < 1e-37) < 0.25)
