# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC code beside Sionna's, with BPSK over AWGN. SNR is Es/N0.

encoder    bit for bit, at every lifting size and redundancy version
agreement  the flooding decoder of this file beside Sionna's, which is too slow for `gap`
gap        the dB lost to 20 iterations of belief propagation, on the same blocks
floor      the block error rate, down to 1e-4 and beyond
speed      one thread, 1 dB above the SNR of 10% block errors
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import math
from functools import partial
from pathlib import Path

import numpy as np
from report import Report, figure
from scipy import sparse
from sionna_coding import PYTHON, ask
from timing import microseconds

from lcgnet.fec import LdpcCode
from lcgnet.fec.graph import LIFTING_SETS, choose_lifting, lift

SIZES = (20, 64, 256, 1000, 3840, 8448)
RATES = (1 / 5, 1 / 3, 1 / 2, 2 / 3, 5 / 6, 0.9)


class Blocks:
    """Random blocks with their noise, to be received at any SNR."""

    def __init__(self, k: int, rate: float, count: int, seed: int = 0) -> None:
        rng = np.random.default_rng([k, seed])
        self.code = LdpcCode(k, math.ceil(k / rate - 1e-9))
        self.bits = rng.integers(0, 2, (count, k), np.uint8)
        self._signs = 2 * self.code.encode(self.bits).astype(np.float32) - 1
        self._noise = rng.standard_normal(self._signs.shape, np.float32)

    def llrs(self, snr_db: float) -> np.ndarray:
        mean = 4 * 10 ** (snr_db / 10)
        return mean * self._signs + (2 * mean) ** 0.5 * self._noise

    def wrong(self, decoded: np.ndarray) -> np.ndarray:
        return (decoded != self.bits).any(1)

    def errors(self, snr_db: float) -> int:
        return int(self.wrong(self.code.decode(self.llrs(snr_db), soft=False).bits).sum())

    def snr_for(
        self, errors: float, low: float = -8, high: float = 12, step: float = 0.02
    ) -> float:
        while high - low > step:
            middle = (low + high) / 2
            low, high = (middle, high) if self.errors(middle) > errors else (low, middle)
        return (low + high) / 2


def flooding(code: LdpcCode, llrs: np.ndarray) -> np.ndarray:
    """20 iterations of exact belief propagation, with Sionna's limit of 20 on an LLR."""
    graph, z = lift(code.base_graph, code.lifting_size), code.lifting_size
    channel = -code.combine(llrs)[:, 0].T.clip(-20, 20)
    channel[code.k : graph.information_columns * z] = 20
    rows = [graph.positions(i) for i in range(len(graph.rows))]
    rows = [row for i, row in enumerate(rows) if i < 4 or channel[row[-1]].any()]
    edges = np.concatenate([row.ravel() for row in rows])
    ends = np.cumsum([row.size for row in rows])[:-1]
    ones = np.ones(len(edges), np.float32)
    add_up = sparse.csr_matrix((ones, (edges, np.arange(len(edges)))), (graph.size, len(edges)))
    decided = []
    for given in np.array_split(channel, 1 + llrs.size // 50_000, axis=1):
        belief = given = np.ascontiguousarray(given)
        messages = np.zeros((len(edges), given.shape[1]), np.float32)
        for _ in range(20):
            soft = np.tanh((belief[edges] - messages) / 2)
            soft[soft == 0] = 1e-9
            for row in np.split(soft, ends):
                checks = row.reshape(-1, z, row.shape[1])
                np.divide(checks.prod(0), checks, out=checks)
            soft = soft.clip(-1 + 1e-7, 1 - 1e-7)
            messages = np.log((1 + soft) / (1 - soft))
            belief = given + add_up @ messages
        decided.append(belief[: code.k].T < 0)
    return np.concatenate(decided)


def encoder(report: Report, args: argparse.Namespace) -> None:
    rng, codes, requests = np.random.default_rng(0), [], []
    for index, z in enumerate(sorted(LIFTING_SETS)):
        second = max(k for k in (6 * z, 8 * z, 9 * z, 10 * z) if choose_lifting(2, k) <= z)
        for graph, k, rate in ((1, 22 * z, 0.35), (2, second, 0.25), (None, 17 * z, 0.35)):
            k, depth = max(12, k - index % 7), (1, 2, 4, 6, 8)[len(codes) % 5]
            n = -(-int(k / rng.uniform(rate, 0.9)) // depth) * depth
            codes.append(LdpcCode(k, n, index % 4, depth, base_graph=graph))
            options = {"rv": index % 4, "bits_per_symbol": depth, "bg": graph and f"bg{graph}"}
            requests.append({"bits": rng.integers(0, 2, (2, k), np.uint8), "n": n} | options)
    results = zip(codes, requests, ask(args.sionna, "encode", requests), strict=True)
    equal = sum(np.array_equal(code.encode(each["bits"]), sent) for code, each, sent in results)
    report.section("Encoder", "Codes", "Lifting sizes", "Equal to Sionna's")
    report.row(len(codes), len({code.lifting_size for code in codes}), equal)


def agreement(report: Report, args: argparse.Namespace) -> None:
    columns = "Sionna's errors", "Flooding's", "Blocks where they differ", "Ours"
    report.section("Agreement", "k", "Rate", "Blocks", *columns)
    cases = [Blocks(*case) for case in ((20, 1 / 5, 2000), (256, 1 / 3, 600), (1000, 0.9, 300))]
    cases.append(Blocks(8448, 2 / 3, 50))
    snrs = [case.snr_for(0.1 * len(case.bits)) for case in cases]
    snrs = [round(snr + 0.1, 1) for snr in snrs]
    requests = [{"llrs": c.llrs(snr), "k": c.code.k} for c, snr in zip(cases, snrs, strict=True)]
    for case, snr, bits in zip(cases, snrs, ask(args.sionna, "decode", requests), strict=True):
        theirs, exact = case.wrong(bits), case.wrong(flooding(case.code, case.llrs(snr)))
        counts = theirs.sum(), exact.sum(), (theirs != exact).sum(), case.errors(snr)
        report.row(case.code.k, f"{case.code.rate:.2f}", len(bits), *counts)


def gap(report: Report, args: argparse.Namespace) -> None:
    report.section(f"dB lost near {args.bler:g} block errors", "k", *(f"{r:.2f}" for r in RATES))
    for k in args.sizes:
        cells = []
        for rate in RATES:
            # The curves of long blocks are steep, so few errors place them well.
            blocks = Blocks(k, rate, round(max(5, 900 / k**0.6) / args.bler))
            snr = blocks.snr_for(args.bler * len(blocks.bits), step=0.05)
            errors = blocks.wrong(flooding(blocks.code, blocks.llrs(snr))).sum()
            errors = np.clip(errors, 0.5, len(blocks.bits) - 0.5)
            cells.append(f"{blocks.snr_for(errors, snr - 1, snr + 1) - snr:+.2f}")
        report.row(k, *cells)


def floor(report: Report, args: argparse.Namespace) -> None:
    report.section("Floor", "k", "Rate", "SNR, dB: errors/blocks")
    for k in args.sizes:
        for rate in RATES[::2] + RATES[-1:]:
            count, cells = 1 + 500_000 // k, []
            snr = Blocks(k, rate, count).snr_for(0.1 * count, step=0.05)
            errors = total = 1
            while errors > 1e-4 * total and len(cells) < 20:
                snr += 10 / k**0.5
                errors = total = 0
                while errors < 20 and total < 30_000:
                    errors += Blocks(k, rate, count, total + 1).errors(snr)
                    total += count
                cells.append(f"{snr:.2f}: {errors}/{total}")
            report.row(k, f"{rate:.2f}", ", ".join(cells))


def speed(report: Report, args: argparse.Namespace) -> None:
    columns = "Iterations", "Mb/s", "With soft output", "Five iterations, none passing"
    report.section("Speed", "k", "Rate", *columns)
    for k, rate in ((100, 1 / 2), (1000, 1 / 2), (8448, 1 / 3), (8448, 8 / 9), (8448, 2 / 3)):
        blocks = Blocks(k, rate, 500_000 // k)
        snr = blocks.snr_for(0.1 * len(blocks.bits), step=0.05)
        llrs, decode = blocks.llrs(snr + 1), blocks.code.decode
        works = [partial(decode, llrs, soft=soft) for soft in (False, True)]
        works.append(partial(decode, blocks.llrs(snr - 1), iterations=5, soft=False, rescale=False))
        rates = [1 / min(microseconds(w, blocks.bits.size, 0.02) for _ in range(7)) for w in works]
        report.row(k, f"{rate:.2f}", f"{decode(llrs).iterations.mean():.1f}", *map(figure, rates))
    theirs = k / ask(args.sionna, "seconds", [{"llrs": llrs, "k": k}])[0] / 1e6
    report.say(
        f"\nSionna, last row: {theirs:.3f} Mb/s. Ours is {rates[0] / theirs:,.0f} times that, and "
        f"{rates[1] / theirs:,.0f} times with soft output (target: 1,500)."
    )


def main() -> None:
    parts = {part.__name__: part for part in (encoder, agreement, gap, floor, speed)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("parts", nargs="+", choices=parts)
    add("--sizes", nargs="+", type=int, default=SIZES, metavar="K", help="for gap and floor")
    add("--bler", type=float, default=0.1, help="where gap is measured (0.1)")
    add("--sionna", type=Path, default=PYTHON, metavar="PYTHON", help="(.venv-sionna/bin/python)")
    args = parser.parse_args()
    for name in args.parts:
        parts[name](Report(), args)


if __name__ == "__main__":
    main()
