# SPDX-License-Identifier: GPL-3.0-or-later
"""A batch as the compiled kernels take it, and the outputs that they leave to numpy."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from lcgnet import native
from lcgnet.batch import Batch
from lcgnet.constellations import Constellation
from lcgnet.demapper import Equalised, write_outputs
from lcgnet.detection import Outputs
from lcgnet.mixed_constellation import Constellations, runs


class Alphabet(NamedTuple):
    """lib/detect/job.h's Alphabet, and what the kernels can do with it."""

    levels: int
    real: bool
    step: float
    scale: float
    bits: int
    points: NDArray[np.complex64]
    labels: NDArray[np.uint8]
    decides: bool
    separable: bool
    """Each bit depends on one axis alone."""


class KernelJob(NamedTuple):
    """lib/detect/job.h's Job."""

    y: NDArray[np.complex64]
    h: NDArray[np.complex64]
    noise_var: NDArray[np.float64]
    alphabet: Any
    """An `Alphabet`, or a list that has one and a length for each run of users."""
    distortion: Any
    """A number, or float32 with one for each channel."""
    out: Outputs
    only_escalated: bool = False
    prior: NDArray[np.float32] | None = None
    estimated: bool = False
    dropped: int = 0

    def escalated(self) -> "KernelJob":
        """The same job, for the vectors that a network has escalated."""
        return self._replace(only_escalated=True)

    def measured(self) -> "KernelJob":
        """The same job, with the noise and distortion that noise.py's `measure` finds."""
        noise_var, distortion = self.noise_var.copy(), np.zeros(len(self.h), np.float32)
        native.kernels().measure(self, noise_var, distortion)
        return self._replace(noise_var=noise_var, distortion=distortion)


_alphabets: "WeakKeyDictionary[Constellations, Any]" = WeakKeyDictionary()


def kernels_take(constellation: Constellations, prior: bool) -> bool:
    """A mix must be of grids, and a prior needs each bit to lie on one axis."""
    alphabet = _alphabet(constellation)
    if isinstance(alphabet, Alphabet):
        return not prior or (alphabet.decides and alphabet.separable)
    return all(own.decides and (own.separable or not prior) for own, _ in alphabet)


def make_job(
    batch: Batch, constellation: Constellations, distortion: float, out: Outputs
) -> KernelJob:
    """The job that fills `out`, or that `finish_job` can fill it from."""
    alphabet = _alphabet(constellation)
    if isinstance(alphabet, Alphabet) and not alphabet.decides:
        shape = (*out["status"].shape, batch.num_tx)
        soft = {"variance": np.zeros(shape, np.float32)} if "llrs" in out else {}
        out = {name: np.zeros(shape, np.complex64) for name in ("estimates", "observation")} | {
            "status": out["status"],
            **soft,
        }
    y, h = single(batch.y), single(batch.h)
    prior = None if batch.prior is None else single(batch.prior, np.float32)
    estimated = batch.estimated is not None
    return KernelJob(y, h, batch.noise_var, alphabet, distortion, out, False, prior, estimated)


def finish_job(job: KernelJob, constellation: Constellation, out: Outputs) -> None:
    """Decide the symbols, if the kernels could not."""
    if job.out is out:
        return
    status = job.out["status"]
    deferred = status == native.kernels().DEFERRED
    for name in job.out.keys() - {"status"}:
        job.out[name][deferred] = 1
    estimates = job.out["estimates"] / job.alphabet.scale
    result = Equalised(estimates, job.out["observation"], job.out.get("variance"), status)
    write_outputs(constellation, result, np.zeros_like(deferred), out)


def single(array: NDArray, dtype: Any = np.complex64) -> NDArray:
    """The array as a kernel takes it."""
    if array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned:
        return array
    # What overflows becomes Inf, so the kernel defers it to the reference, which has the original.
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array(array, dtype, order="C")


def _alphabet(constellation: Constellations) -> Any:
    if constellation not in _alphabets:
        _alphabets[constellation] = (
            _make_alphabet(constellation)
            if isinstance(constellation, Constellation)
            else [(_alphabet(own), u.stop - u.start) for own, u, _ in runs(constellation)]
        )
    return _alphabets[constellation]


def _make_alphabet(constellation: Constellation) -> Alphabet:
    grid, bits = constellation.grid, constellation.bits_per_symbol
    labels: Any = np.empty((0, 0), np.intp) if grid is None else grid.labels
    table = constellation.label_bits[labels]
    on_one_axis = (table == table[:1]).all((0, 1)) | (table == table[:, :1]).all((0, 1))
    return Alphabet(
        levels=len(labels),
        real=constellation.is_real,
        step=0.0 if grid is None else grid.step,
        scale=constellation.energy**0.5,
        bits=bits,
        points=constellation.points[labels],
        labels=table,
        decides=grid is not None,
        separable=bool(on_one_axis.all()),
    )
