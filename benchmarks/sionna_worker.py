# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs Sionna's detectors for the benchmark, in Sionna's own environment.

Each line of standard input is a JSON request, and gets one line in answer:
["detect", name, case.npz, symbols.npy] decides a whole case, and ["time", name, seconds] times it.
"""

import itertools
import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from sionna.phy import mapping, mimo
from timing import microseconds

CHUNK = 64


def make_detector(name: str, users: int, bits: int) -> Any:
    options = {"num_bits_per_symbol": bits, "hard_out": True, "precision": "single"}
    if name == "ep":
        return mimo.EPDetector("symbol", l=10, **options)
    if name == "k-best":
        return mimo.KBestDetector("symbol", users, 64, "qam", **options)
    return mimo.LinearDetector("lmmse", "symbol", "maxlog", "qam", **options)


def load(name: str, source: str, target: str) -> Callable[[], object]:
    """Decide the whole case, and return a function that decides its next chunk again."""
    with np.load(source) as case:
        y, h, noise_var = (
            torch.from_numpy(case["y"]),
            torch.from_numpy(case["h"]),
            case["noise_var"],
        )
        bits = int(case["bits"])
    detector = make_detector(name, h.shape[2], bits)
    points = mapping.Constellation("qam", bits).points
    covariance = (float(noise_var) * torch.eye(h.shape[1], dtype=h.dtype)).expand(CHUNK, -1, -1)
    chunks = itertools.cycle(zip(y.split(CHUNK), h.split(CHUNK), strict=True))

    def work() -> torch.Tensor:
        return points[detector(*next(chunks), covariance).long()]

    np.save(target, torch.cat([work() for _ in range(len(y) // CHUNK)]).numpy())
    return work


@torch.inference_mode()
def main() -> None:
    torch.set_num_threads(1)
    works = {}
    for line in sys.stdin:
        request, name, *arguments = json.loads(line)
        answer = None
        if request == "detect":
            works[name] = load(name, *arguments)
        else:
            answer = microseconds(works[name], CHUNK, *arguments)
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
