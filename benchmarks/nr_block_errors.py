# SPDX-License-Identifier: GPL-3.0-or-later
"""Block errors of the PUSCH receiver on stored grids, such as those made with Sionna.

  python benchmarks/nr_block_errors.py DATA/nr/umi_*.npz

Each file has its description beside it, as .toml. It holds a noiseless `grid` of slot 0 with a last
axis of real and imaginary parts, `payloads` (slots, users, bits) and `snr_db`.
"""

import argparse
from pathlib import Path

import numpy as np
from report import Report

from lcgnet import nr


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="+", type=Path, metavar="NPZ")
    parser.add_argument("--draws", type=int, default=4, help="of the noise (4)")
    args, report = parser.parse_args(), Report()
    report.section("PUSCH", "Case", "Blocks", "BLER, one round", "BLER", "Wrong but passed")
    for path in args.cases:
        with np.load(path) as case:
            clean, sent, deviation = (
                case["grid"],
                case["payloads"],
                10 ** (-case["snr_db"] / 20) / 2**0.5,
            )
        rates, undetected = [], 0
        for options in ({"rounds": 1}, {}):
            receiver, lost = nr.PuschReceiver(path.with_suffix(".toml"), **options), []
            for seed in range(1, args.draws + 1):
                noise = np.random.default_rng(seed).standard_normal(clean.shape)
                out = receiver.decode((clean + deviation * noise) @ [1, 1j])
                wrong = (np.stack(out.payloads, 1) != sent).any(2)
                lost.append(wrong | ~out.crc_ok)
                undetected += np.sum(wrong & out.crc_ok)
            rates.append(f"{np.mean(lost):.4f}")
        report.row(path.stem, np.size(lost), *rates, undetected)


if __name__ == "__main__":
    main()
