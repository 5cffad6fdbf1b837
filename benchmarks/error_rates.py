# SPDX-License-Identifier: GPL-3.0-or-later
"""The tables of docs/results.md: LcgNet-X's error rates, safety and LLRs, with the bundled models.

--data names a folder with the third-party channels/ and over-the-air/ that the page credits.
Without it, their rows are left out. --sionna counts errors beside Sionna's, in place of the tables.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from contenders import Field
from report import Report

import lcgnet
from lcgnet.channels import make_channel
from lcgnet.gaussian import ComplexNormal

SIMULATED = [
    ("i.i.d.", 32, 64, "qpsk", 7),
    ("i.i.d.", 32, 64, "16qam", 15),
    ("i.i.d.", 32, 32, "qpsk", 11),
    ("i.i.d.", 32, 128, "64qam", 18),
    ("i.i.d.", 16, 64, "16qam", 11),
    ("Kronecker 0.5", 32, 64, "16qam", 16),
]
STORED = [
    ("3GPP UMi", "umi_16x64.npy", 14),
    ("Berlin NLOS", "berlin_nlos_8x32.npy", 24),
    ("WINNER LOS", "winner_los_16x128.npy", 28),
]
VECTORS_A_CHANNEL = 8


class Link(NamedTuple):
    name: str
    constellation: str
    y: np.ndarray
    h: np.ndarray
    noise_var: Any
    labels: np.ndarray

    def detect(self, algorithm: str, soft: bool = False, **settings: Any) -> lcgnet.Detection:
        detector = lcgnet.Detector(algorithm, self.constellation, **settings)
        return detector.detect(self.y, self.h, self.noise_var, soft)

    def error_rate(self, algorithm: str, **settings: Any) -> float:
        sent = lcgnet.as_constellation(self.constellation).points[self.labels]
        return float(np.mean(self.detect(algorithm, **settings).symbols != sent))

    def escalated(self, algorithm: str) -> str:
        return f"{np.mean(self.detect(algorithm).status == lcgnet.ESCALATED):.1%}"


def send(
    channel: str,
    h: np.ndarray,
    constellation: str,
    snr_db: float,
    vectors: int,
    evm_db: float = -np.inf,
) -> Link:
    count, num_rx, num_tx = h.shape
    points, normal = lcgnet.as_constellation(constellation).points, ComplexNormal(1)
    shape = (count, max(1, vectors // count), num_tx)
    labels = np.random.default_rng(2).integers(len(points), size=shape)
    noise_var = lcgnet.noise_variance(snr_db, num_tx, num_rx)
    y = (points[labels] + normal.draw(shape) * 10 ** (evm_db / 20)) @ h.swapaxes(1, 2)
    y += normal.draw(y.shape) * noise_var**0.5
    symbols = constellation.upper().replace("QAM", "-QAM")
    name = f"{channel}, {num_tx}×{num_rx}, {symbols}, {snr_db:g} dB"
    return Link(name, constellation, y, h, noise_var, labels)


def simulated(channel: str, num_tx: int, num_rx: int, vectors: int) -> np.ndarray:
    model = make_channel("rayleigh" if channel == "i.i.d." else "kronecker", num_tx, num_rx)
    return model.draw(max(1, vectors // VECTORS_A_CHANNEL))


def links(data: Path | None, vectors: int, snr_db: float | None = None) -> Iterator[Link]:
    for channel, num_tx, num_rx, constellation, usual in SIMULATED:
        h = simulated(channel, num_tx, num_rx, vectors)
        yield send(channel, h, constellation, snr_db or usual, vectors)
    yield from stored_links(data, vectors, snr_db)


def stored_links(data: Path | None, vectors: int, snr_db: float | None = None) -> Iterator[Link]:
    for channel, name, usual in STORED if data else []:
        h = np.load(Path(data or "") / "channels" / name)
        h = h / np.linalg.norm(h, axis=(1, 2), keepdims=True) * h.shape[2] ** 0.5
        yield send(channel, h, "16qam", snr_db or usual, vectors)


def close_links(vectors: int) -> Iterator[Link]:
    h = simulated("i.i.d.", 16, 64, vectors)
    h[..., 1::2] = 0.95 * h[..., ::2] + (1 - 0.95**2) ** 0.5 * h[..., 1::2]
    yield send("In pairs, 0.95 alike", h, "16qam", 20, vectors)
    h = simulated("i.i.d.", 16, 128, vectors)
    h[..., 0] = 0.92 * (h[..., 1] + h[..., 2]) / 2**0.5 + (1 - 0.92**2) ** 0.5 * h[..., 0]
    for snr_db in (12, 15):
        yield send("One 0.92 like the sum of two", h, "16qam", snr_db, vectors)


def captures(data: Path | None) -> Iterator[Link]:
    qam = lcgnet.as_constellation("16qam")
    for capture in "ab" if data else "":
        file = np.load(Path(data or "") / "over-the-air" / f"capture_{capture}_vectors.npz")
        name = f"Over the air, 2×8, capture {capture}"
        yield Link(name, "16qam", file["y"], file["h"], 0.006, qam.decide(file["sent"]))


def misleading_links(data: Path | None, vectors: int) -> Iterator[Link]:
    yield from captures(data)
    for num_tx, num_rx, snr_db in [(4, 16, 11), (32, 64, 15)]:
        h, size = simulated("i.i.d.", num_tx, num_rx, vectors), f"{num_tx}×{num_rx}, {snr_db} dB"
        link = send("", h, "16qam", snr_db, vectors)
        for word, factor in [("high", 10**0.6), ("low", 10**-0.6)]:
            name = f"{size}, `noise_var` 6 dB too {word}"
            yield link._replace(name=name, noise_var=link.noise_var * factor)
        error = ComplexNormal(3).draw(h.shape) * (10**-1.5 / num_rx) ** 0.5
        yield link._replace(name=f"{size}, channel estimate at −15 dB", h=h + error)
        link = send("", h, "16qam", snr_db + 15, vectors, evm_db=-16)
        yield link._replace(name=f"{num_tx}×{num_rx}, {snr_db + 15} dB, EVM of −16 dB not given")


def scientific(rate: float) -> str:
    return f"{rate:.1e}".replace("e-0", "e-") if rate else "0"


def comparison(link: Link) -> list[str]:
    rates = [
        link.error_rate("lmmse"),
        link.error_rate("ep", check=False),
        link.error_rate("kbest"),
        link.error_rate("lcgnet-x"),
    ]
    return [link.name, *map(scientific, rates), link.escalated("lcgnet-x")]


def calibration(link: Link, algorithm: str) -> str:
    """Measured over predicted errors, among the bits near each predicted probability."""
    llrs = link.detect(algorithm, soft=True).llrs
    wrong = (llrs > 0) != lcgnet.as_constellation(link.constellation).bits(link.labels)
    chance = 1 / (1 + np.exp(np.abs(llrs)))
    bands = [(centre / 1.5 < chance) & (chance < centre * 1.5) for centre in (0.1, 0.01)]
    return ", ".join(f"{wrong[band].sum() / chance[band].sum():.2f}" for band in bands)


def beside_sionna(link: Link, field: Field) -> list[object]:
    """Symbol errors on the same vectors, each with a copy of its channel."""
    qam, count = lcgnet.as_constellation(link.constellation), link.labels[..., 0].size // 64 * 64
    y = link.y.reshape(-1, link.y.shape[2])[:count].astype(np.complex64)
    h = np.repeat(link.h, link.y.shape[1], 0)[:count].astype(np.complex64)
    sent = qam.points[link.labels].reshape(-1, h.shape[2])[:count]
    decided = [
        field.sionna_symbols(name, y, h, link.noise_var, qam.bits_per_symbol)
        for name in ("ep", "k-best")
    ]
    decided.append(lcgnet.Detector("lcgnet-x", qam).detect(y, h, link.noise_var).symbols)
    return [link.name, *(np.count_nonzero(abs(symbols - sent) > 1e-3) for symbols in decided)]


def large_square_arrays(report: Report, vectors: int) -> None:
    report.section("Large square arrays", "Link", "LcgNet-X", "With 64 paths", "Adaptive EP")
    h = simulated("i.i.d.", 32, 32, vectors)[: max(1, vectors // 168)]
    exact = send("i.i.d.", h, "16qam", 20, vectors)
    error = ComplexNormal(3).draw(h.shape) * 0.1 / 32**0.5
    estimated = exact._replace(name=f"{exact.name}, estimate at −20 dB", h=h + error)
    for link in (send("i.i.d.", h, "64qam", 26, vectors), estimated):
        rates = [link.error_rate("lcgnet-x", paths=paths) for paths in (None, 64)]
        rates.append(link.error_rate("ep", check=False, adaptive=True, iterations=20))
        report.row(link.name, *map(scientific, rates))


def estimated_noise(report: Report, symbols: int) -> None:
    """LcgNet-X's errors with `noise_var=None`, over those when it is told."""
    counts = 1, 4, 14, 168
    report.section("Estimated noise", "Link", *(f"K = {count}" for count in counts))
    for num_tx, num_rx, snr_db in [(2, 8, 11), (32, 64, 14), (4, 4, 22), (8, 8, 19), (16, 16, 18)]:
        ratios, vectors = [], symbols // num_tx
        for count in counts:
            h = make_channel("rayleigh", num_tx, num_rx).draw(max(1, vectors // count))
            link = send("i.i.d.", h, "16qam", snr_db, vectors)
            untold = link._replace(noise_var=None)
            ratios.append(untold.error_rate("lcgnet-x") / max(link.error_rate("lcgnet-x"), 1e-9))
        report.row(link.name, *(f"{ratio:.2f}" for ratio in ratios))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--vectors", type=int, default=120_000, help="in each row (120000)")
    parser.add_argument("--sionna", type=Path, metavar="PYTHON", help="of Sionna's environment")
    args, report = parser.parse_args(), Report()

    if args.sionna:
        report.section("Symbol errors", "Link", "Sionna's EP", "Sionna's K-best", "LcgNet-X")
        with closing(Field(args.sionna)) as field:
            for link in links(args.data, args.vectors):
                report.row(*beside_sionna(link, field))
        return

    columns = "Link", "LMMSE", "Textbook EP", "K-best", "LcgNet-X", "Escalated", "Bare network"
    report.section("Symbol error rates", *columns)
    for link in links(args.data, args.vectors):
        report.row(*comparison(link), scientific(link.error_rate("lcgnet-x", check=False)))

    report.section("Close users", *columns)
    for link in close_links(args.vectors // 2):
        report.row(*comparison(link), scientific(link.error_rate("lcgnet-x", check=False)))

    report.section("LcgNetV", "Link", "LMMSE", "LcgNetV", "Escalated", "Bare network")
    for link in [*stored_links(args.data, args.vectors // 4), *captures(args.data)]:
        rates = link.error_rate("lmmse"), link.error_rate("lcgnet-v")
        bare = scientific(link.error_rate("lcgnet-v", check=False))
        report.row(link.name, *map(scientific, rates), link.escalated("lcgnet-v"), bare)

    report.section("Error floor: the worst link", "SNR, dB", "LMMSE", "LcgNet-X")
    for snr_db in (30, 40, 60):
        pairs = [
            (link.error_rate("lmmse"), link.error_rate("lcgnet-x"))
            for link in links(args.data, args.vectors // 2, snr_db)
        ]
        worst = max(pairs, key=lambda pair: (pair[1] / (pair[0] + 1e-9), pair[0]))
        report.row(snr_db, *map(scientific, worst))

    report.section("A wrong model", *columns[:-1])
    for link in misleading_links(args.data, args.vectors // 4):
        report.row(*comparison(link))

    large_square_arrays(report, args.vectors // 20)
    estimated_noise(report, 2 * args.vectors)

    report.section("LLRs, near 0.1 and 0.01", "Link", "LMMSE", "EP", "K-best", "LcgNet-X")
    for link in links(args.data, args.vectors):
        report.row(
            link.name, *(calibration(link, name) for name in ("lmmse", "ep", "kbest", "lcgnet-x"))
        )


if __name__ == "__main__":
    main()
