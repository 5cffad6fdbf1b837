# SPDX-License-Identifier: GPL-3.0-or-later
"""Iterative detection and decoding beside Sionna's.

errors  block errors on the same frames as three rounds of Sionna's MMSE-PIC
cost    the time beside one detection and one decoding, where that pass succeeds
plot    the SNR that each receiver needs, as docs/images/coding.png
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from report import Report
from sionna_coding import PYTHON, ROOT, ask
from timing import Clock, Contender, microseconds

import lcgnet
from lcgnet import plotting
from lcgnet.channels import make_channel
from lcgnet.fec import CRC16, IterativeReceiver, TransportCode
from lcgnet.gaussian import ComplexNormal
from lcgnet.intervals import snr_at_ber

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
        channel = "UMi" if self.channel == "umi" else self.channel.title()
        symbols = self.constellation.upper().replace("QAM", "-QAM")
        return f"{channel} {size}, {symbols} ({self.k}, {self.n})"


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
            single, iterative = map(np.min, Clock(25, 0.005).race(field).values())
            report.row(link, frames, f"{single:.0f}", f"{iterative / single:.2f}")


def needed_snrs(link: Link, algorithm: str, rounds: int, args: argparse.Namespace) -> list[Any]:
    """For 10% and 1% of block errors, between points a quarter of a dB apart."""

    def bler(snr_db: float, blocks: int) -> float:
        case = Case(link._replace(snr_db=snr_db), blocks, args.umi)
        out = case.receiver(algorithm, rounds).decode(case.y, case.h, case.noise_var)
        return max(case.errors(out.bits), 0.5) / out.ok.size

    snr_db = link.snr_db - 3
    while bler(snr_db + 0.5, args.blocks // 8) > 0.4:
        snr_db += 0.5
    curve = {snr_db: bler(snr_db, args.blocks)}
    while (last := curve[snr_db]) > 0.01:
        snr_db += 0.25
        curve[snr_db] = bler(snr_db, args.blocks * (1 if last > 0.3 else 3))
    return [snr_at_ber(list(curve), list(curve.values()), target) for target in (0.1, 0.01)]


def plot(report: Report, args: argparse.Namespace) -> None:
    receivers = {"LMMSE": ("lmmse", 1), "LcgNet-X": ("lcgnet-x", 1)}
    receivers["LcgNet-X, 3 rounds"] = ("lcgnet-x", 3)
    links = _links(args)
    report.section("SNR for 10% and 1% block errors, dB", "Link", *receivers)
    needed = np.empty((len(links), len(receivers), 2))
    for link, row in zip(links, needed, strict=True):
        row[:] = [needed_snrs(link, *each, args) for each in receivers.values()]
        report.row(link, *(f"{low:.2f}, {high:.2f}" for low, high in row))
    axes = plotting.new_plot(plotting.SNR_LABEL, "", "From 10% block errors (left) to 1% (right)")
    for index, name in enumerate(receivers):
        style = plotting.line_style(index) | {"linestyle": "-", "linewidth": 2}
        for place, (low, high) in enumerate(needed[:, index]):
            height = place + 0.26 * (index - 1)
            axes.plot([low, high], [height] * 2, label=None if place else name, **style)
            text = {"color": style["color"], "fontsize": 8, "va": "center"}
            axes.text(low - 0.25, height, f"{low:.1f}", ha="right", **text)
            axes.text(high + 0.25, height, f"{high:.1f}", **text)
    axes.set_yticks(range(len(links)), [str(link).replace(", ", "\n", 1) for link in links], size=8)
    axes.set_yticks(np.arange(len(links) - 1) + 0.5, minor=True)
    axes.grid(False, axis="y")
    axes.tick_params(axis="y", which="both", length=0)
    axes.margins(x=0.1)
    axes.invert_yaxis()
    plotting.save_plot(axes, ROOT / "docs" / "images" / "coding.png")


def _links(args: argparse.Namespace) -> list[Link]:
    return [link for link in LINKS if link.channel != "umi" or args.umi]


def main() -> None:
    parts = {part.__name__: part for part in (errors, cost, plot)}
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
