# SPDX-License-Identifier: GPL-3.0-or-later
"""The MIMO channel block."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pmt

from lcgnet import noise_variance
from lcgnet.channels import make_channel
from lcgnet.gaussian import FastComplexNormal

from ._arguments import NUMBERS, port, signature, whole_number
from ._log import log
from ._runtime import sync_block

SNR_KEY = pmt.intern("snr_db")


class mimo_channel(sync_block):
    """Sends symbols through y = H s + n, with a new H for each item.

    An input item is K·Nt symbols, for K = ``vectors_per_channel``. Output 0 is y (K·Nr values) and
    output 1 is H (Nr·Nt, row-major), with ``estimation_error_db`` of error if that is given.
    Output 2, which may stay unconnected, is the item's noise variance.

    ``channel``, ``seed`` and ``options`` go to `lcgnet.channels.make_channel`, with ``fast=True``.
    ``snr_db`` holds for symbols of mean energy ``symbol_energy``; infinity means no noise.

    A message on the port "snr_db", a number or a pair that ends in one, sets the SNR. The first
    item at that SNR then has an "snr_db" tag on output 0.
    """

    _batch_bytes = 1 << 22  # as the detector's, which then never wakes for less than a batch

    def __init__(
        self,
        num_tx: int = 32,
        num_rx: int = 64,
        snr_db: float = 10.0,
        vectors_per_channel: int = 1,
        channel: str = "rayleigh",
        seed: int = 0,
        *,
        estimation_error_db: float | None = None,
        symbol_energy: float = 1.0,
        **options: Any,
    ) -> None:
        num_tx, num_rx = whole_number("num_tx", num_tx), whole_number("num_rx", num_rx)
        vectors = whole_number("vectors_per_channel", vectors_per_channel)
        seed = whole_number("seed", seed, 0)
        if not (isinstance(symbol_energy, NUMBERS) and 0 < symbol_energy < math.inf):
            raise ValueError(f"symbol_energy must be a positive number; got {symbol_energy!r}")
        fading = make_channel(
            channel, num_tx, num_rx, seed, True, estimation_error_db=estimation_error_db, **options
        )
        y, h = port(np.complex64, vectors * num_rx), port(np.complex64, num_rx * num_tx)
        super().__init__(
            "lcgnet_mimo_channel",
            [port(np.complex64, vectors * num_tx)],
            signature([y, h, np.dtype(np.float32)], required=2),
        )
        self._fading = fading
        self._noise = FastComplexNormal(seed)
        self._vectors = vectors
        # A file that keeps its own scale has entries of another variance than 1/Nr.
        self._gain = symbol_energy * fading.entry_variance * num_rx
        self.set_snr_db(snr_db)
        self._announced: float | None = None
        self.message_port_register_in(SNR_KEY)
        self.set_msg_handler(SNR_KEY, self._on_snr)

    def set_snr_db(self, snr_db: float) -> None:
        """Change the SNR from the next batch on."""
        if not (isinstance(snr_db, NUMBERS) and snr_db >= -200):
            raise ValueError(f"snr_db must be a number of dB, −200 or more; got {snr_db!r}")
        sizes = self._fading.num_tx, self._fading.num_rx
        self._noise_var = float(self._gain * noise_variance(float(snr_db), *sizes))

    def _on_snr(self, message: Any) -> None:
        value = pmt.cdr(message) if pmt.is_pair(message) else message
        snr_db: Any = pmt.to_python(value) if pmt.is_number(value) else str(message)
        try:
            self.set_snr_db(snr_db)
        except ValueError as error:
            log.error("%s keeps its SNR: %s", self.alias(), error)
        else:
            self._announced = float(snr_db)

    def noise_var(self) -> float:
        """E|n|² at each antenna: what the detector needs to be told."""
        return self._noise_var

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        count, noise_var = len(input_items[0]), self._noise_var
        symbols = input_items[0].reshape(count, self._vectors, -1)
        y = output_items[0].reshape(count, self._vectors, -1)
        h = output_items[1].reshape(count, self._fading.num_rx, -1)
        self._fading.fill(h)
        np.matmul(symbols, h.transpose(0, 2, 1), out=y)
        y += self._noise.draw(y.shape, math.sqrt(noise_var))
        if self._fading.estimation_error_db is not None:
            h[:] = self._fading.estimate(h)
        if len(output_items) > 2:
            output_items[2][:] = noise_var
        if self._announced is not None and count:
            self.add_item_tag(0, self.nitems_written(0), SNR_KEY, pmt.from_double(self._announced))
            self._announced = None
        return count
