# SPDX-License-Identifier: GPL-3.0-or-later
"""Try a finished model in the real detector, on transmissions that training never saw."""

from __future__ import annotations

import math

import numpy as np

import lcgnet
from lcgnet.model import Model

from .task import TEST, Sampler, Source, Task

SYMBOLS = 2**15


def report(model: Model, task: Task) -> str:
    """A table of NMSE and symbol error rate, beside the exact linear detector's."""
    reference = "wl-lmmse" if model.family == "real" and model.kind != "lcgnet-s" else "lmmse"
    alphabet = task.alphabet
    bare = lcgnet.Detector(model.kind, alphabet, model=model, check=False)
    checked = lcgnet.Detector(model.kind, alphabet, model=model)
    exact = lcgnet.Detector(reference, alphabet)
    source = Source(task.channel or "rayleigh", task.channel_options)
    sampler = Sampler(task, [source], TEST, vectors=1)
    count = max(4, min(SYMBOLS // task.num_tx, 2**22 // (task.num_tx * task.num_rx)))
    where = (
        f"the {len(task.file_parts[1])} held-out matrices"
        if source.name == "file"
        else f"new {source.name} channels"
    )
    lines = [
        f"On {where}, {count * task.num_tx:,} symbols a row; {reference} in brackets:",
        f"{'SNR, dB':>7}  {'NMSE, dB':>15}  {'SER, check off':>19}  {'escalated':>9}",
    ]
    gain = math.sqrt(alphabet.energy)
    for snr_db in np.unique(np.linspace(*task.snr_db, 4)):
        data = {name: t.numpy() for name, t in sampler.draw(count, snr_db).items()}
        inputs = data["y"], data["h"] / gain, data["noise_var"]
        sent = alphabet.points[data["labels"]].astype(np.complex64)
        nmse, ser = [], []
        for detector in (bare, exact):
            out = detector.detect(*inputs)
            error = np.abs(out.estimates.astype(complex) - sent) ** 2
            nmse.append(10 * np.log10(max(error.mean() / alphabet.energy, 1e-14)))
            ser.append((np.abs(out.symbols - sent) > 1e-4 * gain).mean())
        escalated = (checked.detect(*inputs).status == lcgnet.ESCALATED).mean()
        lines.append(
            f"{snr_db:7.1f}  {f'{nmse[0]:.2f} ({nmse[1]:.2f})':>15}  "
            f"{f'{ser[0]:.1e} ({ser[1]:.1e})':>19}  {escalated:9.1%}"
        )
    return "\n".join(lines)
