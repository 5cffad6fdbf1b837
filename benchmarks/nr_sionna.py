# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks the 5G NR uplink against Sionna in both directions, on random descriptions.

python benchmarks/nr_sionna.py --sionna .venv-sionna/bin/python
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lcgnet import nr
from lcgnet.nr.description_file import uplink_keys

Sionna = Callable[[nr.Uplink, int, list[np.ndarray], np.ndarray, float], dict[str, np.ndarray]]

_SNR_DB = 35


@contextmanager
def sionna(python: Path) -> Iterator[Sionna]:
    """A function that gives Sionna a case, as nr_sionna_worker.py describes."""
    command = [str(python), str(Path(__file__).with_name("nr_sionna_worker.py"))]
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(command, **pipes) as worker:

        def ask(
            uplink: nr.Uplink,
            slot: int,
            payloads: list[np.ndarray],
            grid: np.ndarray,
            snr_db: float,
        ) -> dict[str, np.ndarray]:
            path = Path(folder, "case.npz")
            np.savez(
                path,
                uplink=json.dumps(uplink_keys(uplink)),
                slot=slot,
                payloads=np.stack(payloads, 1),
                grid=grid[:, :, uplink.first_symbol :][:, :, : uplink.symbols],
                noise_var=10 ** (-snr_db / 10),
            )
            print(path, file=worker.stdin, flush=True)
            if not worker.stdout.readline():
                sys.exit("Sionna failed")
            with np.load(path) as found:
                return dict(found)

        yield ask


def random_uplink(rng: np.random.Generator) -> nr.Uplink:
    """Within what Sionna takes: all users have the same MCS, and 1, 2 or 4 layers."""

    def between(least: int, most: int) -> int:
        return int(rng.integers(least, most + 1))

    kind, length, mapping = between(1, 2), between(1, 2), "AB"[between(0, 1)]
    groups, first, layers = (
        between(1, kind + 1),
        between(0, 9) * (mapping == "B"),
        2 ** between(0, 2),
    )
    ports = rng.permutation(
        [p for p in range(2 * (kind + 1) * length) if p // 2 % (kind + 1) < groups]
    )
    shared = {"mcs_table": between(1, 3), "mcs": between(0, 27)}
    keys = {
        "subcarrier_spacing_khz": 15 << between(0, 2),
        "resource_blocks": between(2, 12),
        "cell_id": between(0, 1007),
        "mapping_type": mapping,
        "first_symbol": first,
        "symbols": between(4, 14 - first),
        "dmrs": {
            "config_type": kind,
            "length": length,
            "additional_position": between(0, 3 if length == 1 else 1),
            "cdm_groups_without_data": groups,
            "type_a_position": between(2, 3),
            "n_id": between(0, 65535),
            "n_scid": between(0, 1),
        },
        "users": [
            {"rnti": between(0, 65535), "n_id": between(0, 1023), "ports": sorted(own), **shared}
            for own in ports[: len(ports) // layers * layers].reshape(-1, layers)[: between(1, 12)]
        ],
    }
    try:
        uplink = nr.load_uplink(keys)
    except ValueError:
        return random_uplink(rng)
    # Sionna's LDPC encoder takes no rate below 1/5.
    return uplink if uplink.users[0].rate > 0.21 else random_uplink(rng)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--sionna", type=Path, required=True, metavar="PYTHON")
    parser.add_argument("--cases", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng, failed = np.random.default_rng(args.seed), 0
    with sionna(args.sionna) as ask:
        for _ in range(args.cases):
            uplink, slot = random_uplink(rng), int(rng.integers(10))
            transmitter = nr.PuschTransmitter(uplink)
            payloads = transmitter.random_payloads(1, rng)
            ours, theirs = (
                transmitter.encode(payloads, slot),
                np.zeros((1, uplink.layers, 14, uplink.subcarriers), np.complex64),
            )
            channel = nr.TdlChannel(uplink, 2 * uplink.layers + 2, "tdla30", 0, _SNR_DB)
            found = ask(uplink, slot, payloads, channel.apply_to_grid(ours), _SNR_DB)
            theirs[:, :, uplink.first_symbol :][:, :, : uplink.symbols] = found["sent"]
            result = nr.PuschReceiver(uplink).decode(channel.apply_to_grid(theirs), slot)
            checks = {
                "the grids differ": np.allclose(ours, theirs, atol=1e-5),
                "Sionna fails on ours": np.array_equal(found["decoded"], np.stack(payloads, 1)),
                "we fail on Sionna's": result.crc_ok.all()
                and np.array_equal(result.payloads, payloads),
            }
            if faults := [name for name, holds in checks.items() if not holds]:
                failed += 1
                print(f"{', '.join(faults)}: slot {slot} of {uplink}", flush=True)
    print(f"{args.cases - failed} of {args.cases} descriptions agree in both directions")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
