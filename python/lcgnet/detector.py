# SPDX-License-Identifier: GPL-3.0-or-later
"""`Detector`: one interface to every algorithm and backend."""

import inspect
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lcgnet import limits, native
from lcgnet.algorithms import ALGORITHMS
from lcgnet.algorithms.base import Algorithm, Settings
from lcgnet.batch import Batch, checked_covariance, checked_prior, make_batch
from lcgnet.bundled import load_model
from lcgnet.detection import OUTPUT_TYPES, Detection, Outputs, outputs_for
from lcgnet.mixed_constellation import (
    MixedConstellation,
    as_constellations,
    bits_per_vector,
    common,
)
from lcgnet.model import Model
from lcgnet.threads import share_out

BACKENDS = ("auto", "native", "numpy", "onnx")

_SHARE_SAMPLES = 1 << 20


class Detector:
    """Detects the symbols s in y = H s + n.

    Args:
        algorithm: a name in `lcgnet.ALGORITHMS`.
        constellation: a name such as "16qam", a GNU Radio constellation object, or points in
            label order; or a list of those, with one for each user.
        model: a model file, a bundled name or a `Model`. None picks the bundled model that fits.
        backend: "native", "numpy" or "onnx". "auto" takes the fastest that is there.
        threads: how many threads share a batch's channels.
        tx_evm_db: the transmitters' distortion beside their signal, such as -25.
        check: False runs the bare network, and never escalates.
        num_tx, num_rx: if given, sizes and model are checked now, and other sizes are refused.
        options: the algorithm's own, such as `iterations`.

    A detector keeps no state between calls, so threads may share one, and a channel's results do
    not depend on the batch that it comes in.
    """

    def __init__(
        self,
        algorithm: str,
        constellation: Any,
        model: str | os.PathLike[str] | Model | None = None,
        backend: str = "auto",
        threads: int = 1,
        tx_evm_db: float | None = None,
        check: bool = True,
        *,
        num_tx: int | None = None,
        num_rx: int | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
            raise ValueError(f"unknown algorithm {algorithm!r}: use one of {', '.join(ALGORITHMS)}")
        kind = ALGORITHMS[algorithm]
        _check_options(kind, options)
        if model is not None and not kind.needs_model:
            raise ValueError(f"{algorithm} takes no model, but {model!r:.80} was given")
        self.algorithm = algorithm
        self.constellation: Any = as_constellations(constellation)
        constellations = common(self.constellation) or self.constellation
        self._scales = None
        if isinstance(constellations, MixedConstellation):
            _require(kind, "takes_mixed", "a constellation for each user")
            if not np.allclose(constellations.scales, 1, 0, 1e-6):
                self._scales = constellations.scales.astype(np.float32)
        self.backend = _choose_backend(kind, backend)
        self.threads = limits.check_count("threads", threads, limits.MAX_THREADS)
        self.tx_evm_db = tx_evm_db
        self.check = bool(check)
        settings = Settings(
            constellation=constellations,
            model=None if model is None else load_model(model),
            backend=self.backend,
            distortion=_distortion(tx_evm_db),
            check=self.check,
        )
        self._algorithm = kind(settings, **options)
        self._arguments = (settings.model, self.backend, threads, tx_evm_db, check), options
        self._sizes: tuple[int, int] | None = None
        if num_tx is not None or num_rx is not None:
            if num_tx is None or num_rx is None:
                raise ValueError("give both num_tx and num_rx, or neither")
            limits.check_sizes(num_tx, num_rx)
            self.bits_per_vector(num_tx)
            self._algorithm.prepare(num_tx, num_rx)
            self._sizes = (num_tx, num_rx)

    def __repr__(self) -> str:
        return f"Detector({self.algorithm}, {self.constellation.name}, backend={self.backend})"

    @property
    def model(self) -> Model | None:
        """The model that was given, or else the bundled one picked for the latest size."""
        return self._algorithm.model

    def for_users(self, constellation: Any) -> "Detector":
        """A detector with the same settings, for users with these constellations."""
        arguments, options = self._arguments
        return Detector(self.algorithm, constellation, *arguments, **options)

    def bits_per_vector(self, num_tx: int) -> int:
        """The length of a vector's `bits`, `llrs` and `prior`."""
        return bits_per_vector(self.constellation, num_tx)

    def estimate_noise(self, y: ArrayLike, h: ArrayLike) -> NDArray[np.float64]:
        """The variance, one a channel, that `detect` takes for `noise_var=None`."""
        batch = self._batch(np.asarray(y), h, 0)
        return self._algorithm.with_noise(batch).noise_var if batch.y.size else batch.noise_var

    def detect(
        self,
        y: ArrayLike,
        h: ArrayLike,
        noise_var: ArrayLike | None = None,
        soft: bool = False,
        out: Mapping[str, NDArray] | None = None,
        *,
        noise_cov: ArrayLike | None = None,
        prior: ArrayLike | None = None,
    ) -> Detection:
        """Detect a batch.

        Args:
            y: received vectors, (B, Nr), or (B, K, Nr) for K vectors a channel.
            h: channels, (B, Nr, Nt), in the scale of y.
            noise_var: E|n|² on each antenna: one number, or one a channel. None estimates it
                from each channel's vectors.
            soft: also give LLRs.
            out: arrays to fill, by output name. Only these and `status` are then computed.
            noise_cov: E[n nᴴ] of noise and interference together, (B, Nr, Nr), in place of
                `noise_var`. Only its lower triangle is used.
            prior: LLRs from a decoder, shaped like the bits, and of any size up to infinity. The
                LLRs given back are then extrinsic, and the bits take in both.
        """
        y = np.asarray(y)
        batch = self._batch(y, h, 0 if noise_var is None else noise_var)
        bits = self.bits_per_vector(batch.num_tx)
        if noise_cov is not None:
            if noise_var is not None:
                raise ValueError(
                    "noise_cov holds the noise too, so noise_var must be None: "
                    "add the noise variance to its diagonal"
                )
            batch = replace(batch, noise_cov=checked_covariance(noise_cov, batch))
        if prior is not None:
            _require(type(self._algorithm), "takes_prior", "a prior")
            batch = replace(batch, prior=checked_prior(prior, (*y.shape[:-1], bits), batch))
        outputs = outputs_for(batch.y.shape[:2], batch.num_tx, bits, soft, out)
        if "llrs" in outputs and not self._algorithm.soft:
            others = ", ".join(name for name, kind in ALGORITHMS.items() if kind.soft)
            raise ValueError(f"{self.algorithm} gives no soft output (LLRs); these do: {others}")
        if outputs["status"].size:
            self._run(batch, outputs, noise_var is None)
        if y.ndim == 2:
            outputs = {name: array[:, 0] for name, array in outputs.items()}
        return Detection(*map(outputs.get, OUTPUT_TYPES))

    def _batch(self, y: NDArray, h: ArrayLike, noise_var: ArrayLike) -> Batch:
        batch = make_batch(y, np.asarray(h), noise_var)
        if self._sizes not in (None, (batch.num_tx, batch.num_rx)):
            raise ValueError(
                "the detector was built for {}x{} (users x antennas), but h is {}x{}".format(
                    *self._sizes or (), batch.num_tx, batch.num_rx
                )
            )
        if isinstance(self.constellation, MixedConstellation):
            self.bits_per_vector(batch.num_tx)
        self._algorithm.prepare(batch.num_tx, batch.num_rx)
        if self._scales is None:
            return batch
        with np.errstate(over="ignore", invalid="ignore"):
            return replace(batch, h=batch.h * self._scales)

    def _run(self, batch: Batch, out: Outputs, estimate_noise: bool) -> None:
        def run(part: Batch, outputs: Outputs) -> None:
            if part.noise_cov is not None:
                part = self._algorithm.whitened(part)
            elif estimate_noise:
                part = self._algorithm.with_noise(part)
            self._algorithm.run(part, outputs)

        threads = min(self.threads, len(batch))
        if threads == 1:
            run(batch, out)
            return
        # A long batch is cut finer, so that a thread on a busy core does not hold up the others.
        samples = batch.h.size + batch.y.size
        shares = min(len(batch), threads * max(1, samples // (threads * _SHARE_SAMPLES)))

        def run_share(index: int) -> None:
            share = slice(len(batch) * index // shares, len(batch) * (index + 1) // shares)
            run(batch[share], {name: array[share] for name, array in out.items()})

        share_out(run_share, shares, threads)


def _require(kind: type[Algorithm], ability: str, what: str) -> None:
    if not getattr(kind, ability):
        others = ", ".join(name for name, other in ALGORITHMS.items() if getattr(other, ability))
        raise ValueError(f"{kind.name} cannot take {what}; these can: {others}")


def _check_options(kind: type[Algorithm], options: Mapping[str, Any]) -> None:
    known = list(inspect.signature(kind).parameters)[1:]
    for name in options:
        if name not in known:
            raise ValueError(
                f"{kind.name} has no option {name!r}; its options: {', '.join(known) or 'none'}"
            )


def _choose_backend(kind: type[Algorithm], backend: str) -> str:
    if backend not in BACKENDS:
        raise ValueError(f"unknown backend {backend!r}: use one of {', '.join(BACKENDS)}")
    if backend == "auto":
        if kind.backends[0] != "native" or native.available():
            return kind.backends[0]
        warnings.warn(
            f"{kind.name} falls back to the slower {kind.backends[1]} backend: "
            f"{native.unavailable_reason()}",
            RuntimeWarning,
            stacklevel=3,
        )
        return kind.backends[1]
    if backend not in kind.backends:
        raise ValueError(f"{kind.name} has no {backend} backend: use {' or '.join(kind.backends)}")
    if backend == "native":
        native.kernels()
    return backend


def _distortion(tx_evm_db: float | None) -> float:
    if tx_evm_db is None:
        return 0.0
    if isinstance(tx_evm_db, Real) and float(tx_evm_db) <= 0:
        return float(10 ** (float(tx_evm_db) / 10))
    raise ValueError(
        f"tx_evm_db is the distortion's power beside the signal's, in dB, so it is at most 0 "
        f"(such as -25), not {tx_evm_db!r}"
    )
