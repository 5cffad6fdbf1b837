# SPDX-License-Identifier: GPL-3.0-or-later
"""Iterative detection and decoding beside Sionna's.

errors  block errors on the same frames as three rounds of Sionna's MMSE-PIC
cost    the time beside one detection and one decoding, where that pass succeeds
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from report import Report
from sionna_coding import PYTHON, ask
from timing import Clock, Contender, microseconds

import lcgnet
from lcgnet.channels import make_channel
from lcgnet.fec import CRC16, IterativeReceiver, TransportCode
from lcgnet.gaussian import ComplexNormal

CHANNELS = 4  # that a block crosses


class Link(NamedTuple):
    channel: str
    num_tx: int
    num_rx: int
    constellation: str
    k: int
    n: int
    snr_db: float

    def __str__(self) -> str:
        size = f"{self.num_tx}×{self.num_rx}"
        return f"{self.channel} {size}, {self.constellation}, ({self.k}, {self.n})"


LINKS = (
    Link("rayleigh", 4, 4, "16qam", 368, 768, 12),
    Link("rayleigh", 16, 16, "qpsk", 368, 512, 7.2),
    Link("rayleigh", 16, 32, "64qam", 752, 1152, 12.4),
    Link("kronecker", 16, 32, "16qam", 496, 768, 10.2),
    Link("umi", 16, 64, "16qam", 560, 768, 9.5),
)


class Case:
    def __init__(self, link: Link, blocks: int, umi: Path) -> None:
        self.link, frames = link, blocks // link.num_tx
        self.constellation = lcgnet.as_constellation(link.constellation)
        self.code = TransportCode(link.k, link.n, 0, self.constellation.bits_per_symbol)
        if link.channel == "umi":  # The file has each drop's subcarriers side by side.
            fading = make_channel("file", link.num_tx, link.num_rx, path=umi)
        else:
            fading = make_channel(link.channel, link.num_tx, link.num_rx)
        self.h = fading.draw(frames * CHANNELS).reshape(frames, CHANNELS, link.num_rx, -1)
        self.bits = np.random.default_rng(0).integers(0, 2, (link.num_tx, frames, link.k), np.uint8)
        symbols = self.receiver("lmmse", 1).layout(link.num_tx).modulate(list(self.bits))
        self.noise_var = lcgnet.noise_variance(link.snr_db, link.num_tx, link.num_rx)
        self.y = symbols.reshape(frames, CHANNELS, -1, link.num_tx) @ self.h.swapaxes(2, 3)
        self.y += ComplexNormal(1, 0).draw(self.y.shape, self.noise_var**0.5)

    def receiver(self, algorithm: str, rounds: int) -> IterativeReceiver:
        return IterativeReceiver(lcgnet.Detector(algorithm, self.constellation), self.code, rounds)

    def errors(self, bits: Any) -> int:
        return int((np.asarray(bits)[..., : self.link.k] != self.bits).any(-1).sum())

    def single_pass(self, detector: lcgnet.Detector) -> Any:
        """What a user would write without `IterativeReceiver`."""
        y, h = (each.reshape(-1, *each.shape[2:]) for each in (self.y, self.h))
        m, users = self.constellation.bits_per_symbol, self.link.num_tx
        llrs = np.empty((len(self.y), self.link.n // m, users * m), np.float32)
        detector.detect(y, h, self.noise_var, out={"llrs": llrs})
        by_user = np.ascontiguousarray(llrs.view(f"V{4 * m}").swapaxes(1, 2)).view(np.float32)
        return self.code.decode(by_user, soft=False)


def errors(report: Report, args: argparse.Namespace) -> None:
    ours = [("lmmse", 1), ("lcgnet-x", 1), ("lmmse", 3), ("lcgnet-x", 3)]
    names = [f"{name} ×{rounds}" for name, rounds in ours]
    report.section(f"Errors in {args.blocks} blocks", "Link", "SNR, dB", *names, "Sionna ×3")
    cases = [Case(link, args.blocks, args.umi) for link in _links(args)]
    requests = [
        {"y": c.y, "h": c.h, "noise_var": c.noise_var, "points": c.constellation.points}
        | {"k": c.link.k + CRC16.width, "rounds": 3}
        for c in cases
    ]
    for case, theirs in zip(cases, ask(args.sionna, "iterate", requests), strict=True):
        found = [case.receiver(*each).decode(case.y, case.h, case.noise_var).bits for each in ours]
        report.row(case.link, case.link.snr_db, *map(case.errors, [*found, theirs.swapaxes(0, 1)]))


def cost(report: Report, args: argparse.Namespace) -> None:
    report.section("Cost (target: 1.3)", "Link", "Frames a call", "One pass, µs a frame", "Ratio")
    for link in _links(args):
        for frames in (1, 32):
            case = Case(link._replace(snr_db=link.snr_db + 12), frames * link.num_tx, args.umi)
            receiver = case.receiver("lcgnet-x", 3)
            works = {
                "single": partial(case.single_pass, receiver.detector),
                "iterative": partial(receiver.decode, case.y, case.h, case.noise_var),
            }
            if not works["single"]().ok.all():
                raise ValueError(f"a single pass fails on {link}")
            field = {name: Contender(partial(microseconds, w, frames)) for name, w in works.items()}
            single, iterative = map(np.median, Clock(9, 0.02).race(field).values())
            report.row(link, frames, f"{single:.0f}", f"{iterative / single:.2f}")


def _links(args: argparse.Namespace) -> list[Link]:
    return [link for link in LINKS if link.channel != "umi" or args.umi]


def main() -> None:
    parts = {part.__name__: part for part in (errors, cost)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("parts", nargs="+", choices=parts)
    add("--blocks", type=int, default=1600, help="for each link (1600)")
    add("--umi", type=Path, metavar="NPY", help="16×64 UMi channels, four for each drop")
    add("--sionna", type=Path, default=PYTHON, metavar="PYTHON", help="(.venv-sionna/bin/python)")
    args = parser.parse_args()
    for name in args.parts:
        parts[name](Report(), args)


if __name__ == "__main__":
    main()
