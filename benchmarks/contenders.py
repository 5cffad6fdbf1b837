# SPDX-License-Identifier: GPL-3.0-or-later
"""Everything that the benchmark can time, by name."""

from __future__ import annotations

import json
import math
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import peers
from cases import CONSTELLATION, LANES, Case
from timing import Contender, Unavailable, microseconds

import lcgnet
from lcgnet import native

OURS = {
    "lcgnet-x": ("lcgnet-x", "native"),
    "lcgnet-v": ("lcgnet-v", "native"),
    "lmmse": ("lmmse", "native"),
    "ep": ("ep", "native"),
    "kbest": ("kbest", "native"),
    "lcgnet-x-onnx": ("lcgnet-x", "onnx"),
    "lcgnet-v-onnx": ("lcgnet-v", "onnx"),
}
PEERS: dict[str, Callable[[Case], Contender]] = {
    "numpy-lmmse": peers.numpy_lmmse,
    "torch-lmmse": peers.torch_lmmse,
    "blas-product": peers.blas_product,
}
SIONNA = ("sionna-lmmse", "sionna-ep", "sionna-k-best")
NAMES = (*OURS, *PEERS, *SIONNA)


def ours(
    case: Case, algorithm: str, backend: str = "native", threads: int = 1, longest: float = math.inf
) -> Contender:
    """One call of `Detector.detect`, with the check and escalation.

    If the whole case takes over `longest` seconds, only its first channels are timed.
    """
    sizes = {"num_tx": case.num_tx, "num_rx": case.num_rx}
    detector = lcgnet.Detector(algorithm, CONSTELLATION, None, backend, threads, **sizes)
    symbols = np.empty_like(case.sent)

    def call(channels: int) -> Callable[[], lcgnet.Detection]:
        y, h, out = case.y[:channels], case.h[:channels], {"symbols": symbols[:channels]}
        return partial(detector.detect, y, h, case.noise_var, out=out)

    start = time.perf_counter()
    status = call(len(symbols))().status
    share = min(1, longest / (time.perf_counter() - start))
    escalated = float(np.mean(status == lcgnet.ESCALATED)) if detector.model else None
    group = LANES if backend == "native" else 1
    channels = min(len(symbols), math.ceil(share * len(symbols) / group) * group)
    measure = partial(microseconds, call(channels), channels * case.vectors_per_channel)
    return Contender(measure, case.error_rate(symbols), escalated)


def fma_peak(operations: float) -> Contender:
    """So many floating-point operations a vector, at the rate of a loop of multiply-adds alone."""
    work = partial(native.kernels().multiply_adds, 100_000)
    return Contender(partial(microseconds, work, work() / operations))


class Field:
    """Makes contenders by name. Sionna's run in one more process, which rests between its turns."""

    def __init__(self, sionna_python: Path) -> None:
        self._python = sionna_python
        self._worker: subprocess.Popen[str] | None = None

    def enter(self, name: str, case: Case) -> Contender:
        """Raises `Unavailable` if the contender cannot run."""
        try:
            if name in OURS:
                return ours(case, *OURS[name], longest=0.2)
            if name in PEERS:
                return PEERS[name](case)
        except ImportError as error:
            raise Unavailable(str(error)) from error
        return self._sionna(name.removeprefix("sionna-"), case)

    def close(self) -> None:
        if self._worker:
            self._worker.kill()
            with suppress(BrokenPipeError):
                self._worker.communicate()

    def sionna_symbols(
        self, name: str, y: np.ndarray, h: np.ndarray, noise_var: float, bits: int = 4
    ) -> np.ndarray:
        """Sionna's decisions, for a multiple of 64 vectors with a channel each."""
        if not self._python.is_file():
            raise Unavailable(f"there is no {self._python}; docs/speed.md says how to add Sionna")
        with tempfile.TemporaryDirectory() as folder:
            source, target = f"{folder}/case.npz", f"{folder}/symbols.npy"
            np.savez(source, y=y, h=h, noise_var=noise_var, bits=bits)
            self._ask("detect", name, source, target)
            return np.asarray(np.load(target))

    def _sionna(self, name: str, case: Case) -> Contender:
        symbols = self.sionna_symbols(name, case.y[:, 0], case.h, case.noise_var)
        return Contender(partial(self._ask, "time", name), case.error_rate(symbols[:, None]))

    def _ask(self, *request: object) -> Any:
        if self._worker is None:
            command = [self._python, Path(__file__).with_name("sionna_worker.py")]
            pipe = subprocess.PIPE
            self._worker = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True)
        assert self._worker.stdin and self._worker.stdout
        with suppress(BrokenPipeError):
            print(json.dumps(request), file=self._worker.stdin, flush=True)
        answer = self._worker.stdout.readline()
        if not answer:
            raise Unavailable(f"Sionna failed in {self._python}; its message is above")
        return json.loads(answer)
