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

from lcgnet import ERASED, ESCALATED, Detector, Model
from lcgnet.detection import OUTPUT_TYPES

from ._arguments import NUMBERS, port, whole_number
from ._log import log
from ._quality import QualityMeter
from ._runtime import sync_block
from ._tags import forward_once

ModelSource = str | os.PathLike[str] | Model | None

_CONTROL, _COUNTS, _QUALITY = map(pmt.intern, ("control", "counts", "quality"))
_CONTROLS = ("algorithm", "model", "noise_var")


class detector(sync_block):
    """Detects the symbols s in y = H s + n.

    An item on input 0 is K = ``vectors_per_channel`` received vectors, K·Nr complex samples. An
    item on input 1 is their channel, Nr·Nt and row-major. With ``noise_var_port``, input 2 has
    one float for each item, in place of ``noise_var``.

    There is an output for each name in ``outputs``: "estimates" and "symbols" (K·Nt complex),
    "bits" (K·Nt·m bytes, for m bits a symbol), "llrs" (as many floats) and "status" (K bytes).

    Message ports: "control" takes a dictionary or a pair with the arguments of `configure`.
    "counts" has `counts` after each batch. "quality" has each user's "sinr_db" and "evm_db",
    every ``quality_interval`` seconds.

    ``batch`` limits the items of one call. The other arguments are `lcgnet.Detector`'s.
    """

    # The kernels read each item once, so fewer hand-overs are worth more than a warm cache.
    _batch_bytes = 1 << 22

    def __init__(
        self,
        algorithm: str = "lcgnet-v",
        constellation: Any = "qpsk",
        num_tx: int = 32,
        num_rx: int = 64,
        noise_var: float = 0.1,
        vectors_per_channel: int = 1,
        model: ModelSource = None,
        outputs: str | Sequence[str] = ("symbols",),
        *,
        backend: str = "auto",
        threads: int = 1,
        tx_evm_db: float | None = None,
        check: bool = True,
        noise_var_port: bool = False,
        quality_interval: float = 0.5,
        batch: int | None = None,
        **options: Any,
    ) -> None:
        num_tx, num_rx = whole_number("num_tx", num_tx), whole_number("num_rx", num_rx)
        vectors = whole_number("vectors_per_channel", vectors_per_channel)
        outputs = _output_names(outputs)
        settings = {
            "constellation": constellation,
            "backend": backend,
            "threads": threads,
            "tx_evm_db": tx_evm_db,
            "check": check,
            "num_tx": num_tx,
            "num_rx": num_rx,
        }
        core = _build(algorithm, model, outputs, settings | options)
        symbols = vectors * num_tx
        bits = symbols * core.constellation.bits_per_symbol
        lengths = {"estimates": symbols, "symbols": symbols, "bits": bits, "llrs": bits}
        inputs = [port(np.complex64, vectors * num_rx), port(np.complex64, num_rx * num_tx)]
        super().__init__(
            "lcgnet_detector",
            [*inputs, np.float32] if noise_var_port else inputs,
            [port(OUTPUT_TYPES[name], lengths.get(name, vectors)) for name in outputs],
            batch,
        )
        self._shape = (vectors, num_rx, num_tx)
        self._outputs = outputs
        self._settings = settings
        self._options = {algorithm: options}
        self._models = {algorithm: core.model if model else None}
        # Replaced as a whole, so that a batch sees all of a change or none of it.
        self._state = (core, _not_negative("noise_var", noise_var))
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
        return self._state[0].algorithm

    def model(self) -> Model | None:
        """The model in use, if the algorithm has one."""
        return self._state[0].model

    def noise_var(self) -> float:
        """The noise variance in use, unless it comes from the port."""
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
            if name not in _CONTROLS:
                raise ValueError(f"cannot change {name!r}; only {', '.join(_CONTROLS)} can change")
        with self._change_lock:
            core, noise_var = self._state
            if "noise_var" in changes and len(list(self.in_sig())) > 2:
                raise ValueError("the noise variance comes from input 2, so it cannot be set")
            noise_var = _not_negative("noise_var", changes.get("noise_var", noise_var))
            if "algorithm" in changes or "model" in changes:
                algorithm = str(changes.get("algorithm", core.algorithm))
                model = changes.get("model", self._models.get(algorithm))
                arguments = self._settings | self._options.get(algorithm, {})
                core = _build(algorithm, model, self._outputs, arguments)
                self._models[algorithm] = core.model if model else None
            self._state = (core, noise_var)

    def set_algorithm(self, algorithm: str) -> bool:
        """Like `configure`, for GRC's callbacks: a bad value is logged, and gives False."""
        return self._try_to_configure({"algorithm": algorithm})

    def set_model(self, model: ModelSource) -> bool:
        """Like `set_algorithm`. A file is read again, even if its name is the same."""
        return self._try_to_configure({"model": model})

    def set_noise_var(self, noise_var: float) -> bool:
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
            changes = _read_control(message)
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
        core, fixed_noise_var = self._state
        vectors, num_rx, num_tx = self._shape
        y = input_items[0].reshape(-1, vectors, num_rx)
        h = input_items[1].reshape(-1, num_rx, num_tx)
        noise_var = input_items[2] if len(input_items) > 2 else fixed_noise_var
        count = len(y)
        if len(self._status) < count:
            self._status = np.empty((count, vectors), np.uint8)
        out = dict(zip(self._outputs, output_items, strict=True))
        status = out.setdefault("status", self._status[:count])

        core.detect(y, h, noise_var, out=out)

        forward_once(self, len(input_items), len(output_items), count)
        self._add_to_counts(status)
        if self._sends_counts:
            self.message_port_pub(_COUNTS, pmt.to_pmt(self.counts()))
        if self._sends_quality:
            report = self._quality.update(core, y, h, noise_var)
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
    algorithm: str, model: ModelSource, outputs: Sequence[str], arguments: dict[str, Any]
) -> Detector:
    """Make a detector, and have it refuse now what it would refuse in the first batch."""
    core = Detector(algorithm, model=None if model == "" else model, **arguments)
    h = np.empty((0, arguments["num_rx"], arguments["num_tx"]), np.complex64)
    core.detect(h[:, :, 0], h, 1.0, soft="llrs" in outputs)
    return core


def _output_names(outputs: str | Sequence[str]) -> tuple[str, ...]:
    names = (outputs,) if isinstance(outputs, str) else tuple(outputs)
    if not names or len(set(names)) < len(names) or not set(names) <= set(OUTPUT_TYPES):
        raise ValueError(
            f"outputs must name one or more of {', '.join(OUTPUT_TYPES)}, each at most once; "
            f"got {outputs!r}"
        )
    return names


def _not_negative(name: str, value: Any) -> float:
    if not (isinstance(value, NUMBERS) and math.isfinite(value)):
        raise ValueError(f"{name} must be a finite number; got {value!r:.60}")
    if value < 0:
        hint = "; it is a power, E|n|², not dB" if name == "noise_var" else ""
        raise ValueError(f"{name} is negative ({value}){hint}")
    return float(value)


def _read_control(message: Any) -> dict[str, Any]:
    """Read a dictionary, or a (name . value) pair such as the stock Qt widgets send."""
    is_pair = pmt.is_pair(message) and pmt.is_symbol(pmt.car(message))
    pairs = pmt.list1(message) if is_pair else message
    changes = {}
    while pmt.is_pair(pairs) and pmt.is_pair(pmt.car(pairs)):
        key, value = pmt.caar(pairs), pmt.cdar(pairs)
        if not (pmt.is_symbol(key) and _is_plain(value)):
            break
        changes[pmt.symbol_to_string(key)] = pmt.to_python(value)
        pairs = pmt.cdr(pairs)
    if not pmt.is_null(pairs):
        raise ValueError(
            f"a control message is a dictionary or a pair that sets {', '.join(_CONTROLS)} to "
            f"text or a number; got {message!s:.80}"
        )
    return changes


def _is_plain(value: Any) -> bool:
    return pmt.is_symbol(value) or pmt.is_number(value) or pmt.is_null(value)
