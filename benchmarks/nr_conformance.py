# SPDX-License-Identifier: GPL-3.0-or-later
"""PUSCH throughput at the SNRs of TS 38.104, less a margin. It is simulation, not certification.

  python benchmarks/nr_conformance.py

The required SNRs come from other projects' copies of the tables in clause 8.2.1, not from the
standard itself. The command fails if a row carries less than 70% of its full throughput.
"""

import argparse
import sys

from lcgnet import nr
from lcgnet.nr.link import simulate

REQUIRED = 0.7
# Layers, MCS, channel, Doppler in Hz, and the SNR in dB for 2 and for 4 antennas.
ROWS = [
    (1, 2, "tdlb100", 400, {2: -2.3, 4: -5.6}),
    (1, 16, "tdlc300", 100, {2: 10.2, 4: 6.4}),
    (1, 20, "tdla30", 10, {2: 12.8, 4: 8.6}),
    (2, 2, "tdlb100", 400, {2: 1.3, 4: -2.2}),
    (2, 16, "tdlc300", 100, {2: 18.4, 4: 11.2}),
]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--margin", type=float, default=1.5, help="in dB (1.5)")
    parser.add_argument("--blocks", type=int, default=400, help="transport blocks a row (400)")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print("layers  bits  rate  channel  Doppler  antennas  required, dB  tried, dB  throughput")
    missed = 0
    for layers, mcs, profile, doppler, snrs in ROWS:
        users = [{"rnti": 1, "ports": list(range(layers)), "mcs": mcs}]
        receiver = nr.PuschReceiver(
            {"subcarrier_spacing_khz": 30, "resource_blocks": 24, "users": users}
        )
        user = receiver.uplink.users[0]
        for antennas, required in snrs.items():
            snr = required - args.margin
            channel = nr.TdlChannel(receiver.uplink, antennas, profile, doppler, snr, args.seed)
            carried = simulate(receiver, channel, args.blocks, 4, args.seed).throughput
            missed += carried < REQUIRED
            print(
                f"{layers:6}  {user.bits_per_symbol:4}  {1024 * user.rate:4.0f}  {profile:7}  "
                f"{doppler:7}  {antennas:8}  {required:12.1f}  {snr:9.1f}  {carried:10.1%}"
                f"{'  MISSED' if carried < REQUIRED else ''}",
                flush=True,
            )
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
