# SPDX-License-Identifier: GPL-3.0-or-later
"""The detector block: `lcgnet.Detector` on streams of y and H."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from lcgnet import ERASED, ESCALATED, Detector, Model, load_model
from lcgnet.detection import OUTPUT_TYPES
from lcgnet.rounding import quantized_model

from ._arguments import NUMBERS, port, whole_number
from ._control import CONTROLS, read_control
from ._log import log
from ._quality import QualityMeter
from ._runtime import sync_block
from ._tags import forward_once

ModelSource = str | os.PathLike[str] | Model | None

_CONTROL, _COUNTS, _QUALITY = map(pmt.intern, ("control", "counts", "quality"))
_QUANTIZED = "qlcgnet-v"


class detector(sync_block):
    """Detects the symbols s in y = H s + n.

    An item on input 0 is K = ``vectors_per_channel`` received vectors, K·Nr complex samples. An
    item on input 1 is their channel, Nr·Nt and row-major. A ``noise_var`` of None is estimated.
    In its place, input 2 has one float for each item with ``noise_var_port``, or an Nr·Nr
    covariance with ``noise_cov_port``. With ``prior_port``, the last input has a decoder's LLRs.

    There is an output for each name in ``outputs``: "estimates" and "symbols" (K·Nt complex),
    "bits" (K·Nt·m bytes, for m bits a symbol), "llrs" (as many floats) and "status" (K bytes).

    Message ports: "control" takes a dictionary or a pair with the arguments of `configure`.
    "counts" has `counts` after each batch. "quality" has each user's "sinr_db" and "evm_db",
    every ``quality_interval`` seconds.

    ``algorithm`` may also be "qlcgnet-v", which is LcgNetV with its model quantized, or None for
    the one that ``model`` was made for. ``batch`` limits the items of one call. The other
    arguments are `lcgnet.Detector`'s.
    """

    # The kernels read each item once, so fewer hand-overs are worth more than a warm cache.
    _batch_bytes = 1 << 22

    def __init__(
        self,
        algorithm: str | None = "lcgnet-v",
        constellation: Any = "qpsk",
        num_tx: int = 32,
        num_rx: int = 64,
        noise_var: float | None = 0.1,
        vectors_per_channel: int = 1,
        model: ModelSource = None,
        outputs: str | Sequence[str] = ("symbols",),
        *,
        backend: str = "auto",
        threads: int = 1,
        tx_evm_db: float | None = None,
        check: bool = True,
        noise_var_port: bool = False,
        noise_cov_port: bool = False,
        prior_port: bool = False,
        quality_interval: float = 0.5,
        batch: int | None = None,
        **options: Any,
    ) -> None:
        num_tx, num_rx = whole_number("num_tx", num_tx), whole_number("num_rx", num_rx)
        vectors = whole_number("vectors_per_channel", vectors_per_channel)
        outputs = _output_names(outputs)
        if noise_var_port and noise_cov_port:
            raise ValueError("noise_cov holds the noise too: turn off noise_var_port")
        if algorithm is None:
            algorithm = load_model(model or "").kind
            if algorithm != "lcgnet-x":
                log.warning("the detector runs %s, for which its model was made", algorithm)
        settings = {
            "constellation": constellation,
            "backend": backend,
            "threads": threads,
            "tx_evm_db": tx_evm_db,
            "check": check,
            "num_tx": num_tx,
            "num_rx": num_rx,
        }
        core = _build(algorithm, model, outputs, prior_port, settings | options)
        symbols = vectors * num_tx
        bits = vectors * core.bits_per_vector(num_tx)
        lengths = {"estimates": symbols, "symbols": symbols, "bits": bits, "llrs": bits}
        inputs = [port(np.complex64, vectors * num_rx), port(np.complex64, num_rx * num_tx)]
        # For each argument of `Detector.detect` that has a port: its type, and an item's shape.
        side = {
            name: (dtype, shape)
            for name, wanted, dtype, shape in (
                ("noise_var", noise_var_port, np.float32, ()),
                ("noise_cov", noise_cov_port, np.complex64, (num_rx, num_rx)),
                ("prior", prior_port, np.float32, (vectors, bits // vectors)),
            )
            if wanted
        }
        super().__init__(
            "lcgnet_detector",
            inputs + [port(dtype, math.prod(shape)) for dtype, shape in side.values()],
            [port(OUTPUT_TYPES[name], lengths.get(name, vectors)) for name in outputs],
            batch,
        )
        self._shape = (vectors, num_rx, num_tx)
        self._outputs = outputs
        self._side_shapes = {name: shape for name, (_, shape) in side.items()}
        self._has_noise_port = noise_var_port or noise_cov_port
        self._settings = settings
        self._options = {algorithm: options}
        self._models = {algorithm: core.model if model else None}
        # Replaced as a whole, so that a batch sees all of a change or none of it.
        self._state = (core, None if noise_cov_port else _noise_variance(noise_var), algorithm)
        self._change_lock = threading.Lock()
        self._counts = (0, 0, 0)
        self._sends_counts = self._sends_quality = False
        self._status = np.empty((0, vectors), np.uint8)
        self._quality = QualityMeter(_not_negative("quality_interval", quality_interval))

        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_in(_CONTROL)
        self.message_port_register_out(_COUNTS)
        self.message_port_register_out(_QUALITY)
        self.set_msg_handler(_CONTROL, self._on_control)

    def algorithm(self) -> str:
        """The name of the algorithm in use."""
        return self._state[2]

    def model(self) -> Model | None:
        """The model in use, if the algorithm has one."""
        return self._state[0].model

    def noise_var(self) -> float | None:
        """The noise variance in use, unless it comes from a port. None if it is estimated."""
        return self._state[1]

    def counts(self) -> dict[str, int]:
        """How many "vectors" have passed, and how many of them were "escalated" and "erased"."""
        return dict(zip(("vectors", "escalated", "erased"), self._counts, strict=True))

    def configure(self, **changes: Any) -> None:
        """Change ``algorithm``, ``model`` and ``noise_var``, from any thread, between two items.

        Each algorithm keeps the model that it was last given; None is the bundled one. If any of
        the changes is bad, this raises ValueError or OSError and nothing changes.
        """
        for name in changes:
            if name not in CONTROLS:
                raise ValueError(f"cannot change {name!r}; only {', '.join(CONTROLS)} can change")
        with self._change_lock:
            core, noise_var, algorithm = self._state
            if "noise_var" in changes and self._has_noise_port:
                raise ValueError("the noise variance comes from input 2, so it cannot be set")
            noise_var = _noise_variance(changes.get("noise_var", noise_var))
            if "algorithm" in changes or "model" in changes:
                algorithm = str(changes.get("algorithm", algorithm))
                model = changes.get("model", self._models.get(algorithm))
                arguments = self._settings | self._options.get(algorithm, {})
                core = _build(
                    algorithm, model, self._outputs, "prior" in self._side_shapes, arguments
                )
                self._models[algorithm] = core.model if model else None
            self._state = (core, noise_var, algorithm)

    def set_algorithm(self, algorithm: str) -> bool:
        """Like `configure`, for GRC's callbacks: a bad value is logged, and gives False."""
        return self._try_to_configure({"algorithm": algorithm})

    def set_model(self, model: ModelSource) -> bool:
        """Like `set_algorithm`. A file is read again, even if its name is the same."""
        return self._try_to_configure({"model": model})

    def set_noise_var(self, noise_var: float | None) -> bool:
        """Like `set_algorithm`."""
        return self._try_to_configure({"noise_var": noise_var})

    def _try_to_configure(self, changes: dict[str, Any]) -> bool:
        try:
            self.configure(**changes)
        except (ValueError, OSError, ImportError) as error:
            log.error("%s keeps its settings: %s", self.alias(), error)
            return False
        return True

    def _on_control(self, message: Any) -> None:
        try:
            changes = read_control(message)
        except ValueError as error:
            log.error("%s keeps its settings: %s", self.alias(), error)
        else:
            self._try_to_configure(changes)

    def start(self) -> bool:
        if len(set(self._backlogs[:2])) > 1:
            log.warning(
                "%s was restarted in mid-stream, and GNU Radio has dropped the items in its "
                "buffers. y and H are still paired only if they stem from one source, or if "
                "their sources were rewound.",
                self.alias(),
            )
        self._backlogs = ()
        # Connections change only while the block is stopped.
        self._sends_counts, self._sends_quality = map(self._has_subscribers, (_COUNTS, _QUALITY))
        return True

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        core, noise_var, _ = self._state
        vectors, num_rx, num_tx = self._shape
        y = input_items[0].reshape(-1, vectors, num_rx)
        h = input_items[1].reshape(-1, num_rx, num_tx)
        count = len(y)
        side: dict[str, Any] = {"noise_var": noise_var}
        for (name, shape), items in zip(self._side_shapes.items(), input_items[2:], strict=True):
            side[name] = items.reshape(count, *shape)
        if len(self._status) < count:
            self._status = np.empty((count, vectors), np.uint8)
        out = dict(zip(self._outputs, output_items, strict=True))
        status = out.setdefault("status", self._status[:count])

        core.detect(y, h, out=out, **side)

        forward_once(self, len(input_items), len(output_items), count)
        self._add_to_counts(status)
        if self._sends_counts:
            self.message_port_pub(_COUNTS, pmt.to_pmt(self.counts()))
        if self._sends_quality:
            report = self._quality.update(core, y, h, side["noise_var"], side.get("noise_cov"))
            if report is not None:
                self.message_port_pub(_QUALITY, pmt.to_pmt(report))
        return count

    def _add_to_counts(self, status: np.ndarray) -> None:
        vectors, escalated, erased = self._counts
        if np.count_nonzero(status):
            escalated += int(np.count_nonzero(status == ESCALATED))
            erased += int(np.count_nonzero(status == ERASED))
        self._counts = (vectors + status.size, escalated, erased)

    def _has_subscribers(self, name: Any) -> bool:
        return not pmt.is_null(self.message_subscribers(name))


def _build(
    algorithm: str,
    model: ModelSource,
    outputs: Sequence[str],
    prior: bool,
    arguments: dict[str, Any],
) -> Detector:
    """Make a detector, and have it refuse now what it would refuse in the first batch."""
    kind = "lcgnet-v" if algorithm == _QUANTIZED else algorithm
    core = Detector(kind, model=None if model == "" else model, **arguments)
    if algorithm == _QUANTIZED and core.model:
        core = Detector(kind, model=quantized_model(core.model), **arguments)
    h = np.empty((0, arguments["num_rx"], arguments["num_tx"]), np.complex64)
    llrs = np.empty((0, core.bits_per_vector(arguments["num_tx"]))) if prior else None
    core.detect(h[:, :, 0], h, 1.0, soft="llrs" in outputs, prior=llrs)
    return core


def _output_names(outputs: str | Sequence[str]) -> tuple[str, ...]:
    names = (outputs,) if isinstance(outputs, str) else tuple(outputs)
    if not names or len(set(names)) < len(names) or not set(names) <= set(OUTPUT_TYPES):
        raise ValueError(
            f"outputs must name one or more of {', '.join(OUTPUT_TYPES)}, each at most once; "
            f"got {outputs!r}"
        )
    return names


def _noise_variance(value: Any) -> float | None:
    return None if value is None else _not_negative("noise_var", value)


def _not_negative(name: str, value: Any) -> float:
    if not (isinstance(value, NUMBERS) and math.isfinite(value)):
        raise ValueError(f"{name} must be a finite number; got {value!r:.60}")
    if value < 0:
        hint = "; it is a power, E|n|², not dB" if name == "noise_var" else ""
        raise ValueError(f"{name} is negative ({value}){hint}")
    return float(value)
