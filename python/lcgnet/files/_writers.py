# SPDX-License-Identifier: GPL-3.0-or-later
"""Write results in the format that a file's suffix names. Each array has a row for each vector."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

Arrays = Mapping[str, Any]
Writer = Callable[[BinaryIO, Arrays], None]


def _write_npz(file: BinaryIO, arrays: Arrays) -> None:
    np.savez(file, **arrays)


def _write_mat(file: BinaryIO, arrays: Arrays) -> None:
    import scipy.io

    try:
        scipy.io.savemat(file, dict(arrays), oned_as="column")
    except (scipy.io.matlab.MatWriteError, OverflowError):
        raise ValueError("the results are too large for a MAT v5 file; use .h5 or .npz") from None


def _write_hdf5(file: BinaryIO, arrays: Arrays) -> None:
    import h5py

    with h5py.File(file, "w") as root:
        root.update(arrays)


def _write_npy(file: BinaryIO, arrays: Arrays) -> None:
    np.save(file, *arrays.values())


def _write_csv(file: BinaryIO, arrays: Arrays) -> None:
    (array,) = arrays.values()
    table = array.reshape(len(array), -1)
    cell = "%.9g%+.9gi" if np.iscomplexobj(table) else "%.9g"
    np.savetxt(file, table, ",".join([cell] * table.shape[1]))


def _write_raw(file: BinaryIO, arrays: Arrays) -> None:
    (array,) = arrays.values()
    file.write(np.ascontiguousarray(array).data)


_SEVERAL = {".npz": _write_npz, ".mat": _write_mat, ".h5": _write_hdf5, ".hdf5": _write_hdf5}
_SINGLE = {".npy": _write_npy, ".csv": _write_csv} | dict.fromkeys(
    (".raw", ".bin", ".dat", ".cf32", ""), _write_raw
)


def holds_several(path: Path) -> bool:
    return path.suffix.lower() in _SEVERAL


def writer_for(path: Path, count: int) -> Writer:
    """The writer of this path's format, which must be able to hold `count` arrays."""
    known = _SEVERAL if count > 1 else _SEVERAL | _SINGLE
    if path.suffix.lower() not in known:
        what = f"{count} arrays" if count > 1 else "results"
        raise ValueError(
            f"cannot save {what} as {path.name}: end the name with {', '.join(filter(None, known))}"
        )
    return known[path.suffix.lower()]
