# SPDX-License-Identifier: GPL-3.0-or-later
"""Sionna's PUSCH transmitter and default receiver, for nr_sionna.py, in Sionna's own environment.

Each line of standard input names an .npz with a description, payloads and a received grid. It is
replaced by what Sionna sends for the payloads, what it decodes from the grid, and the time taken.
"""

import json
import sys
import time
from typing import Any

import numpy as np
import torch
from sionna.phy import nr


def configure(uplink: dict[str, Any], user: dict[str, Any], slot: int) -> Any:
    config, dmrs = nr.PUSCHConfig(), uplink["dmrs"]
    config.carrier.subcarrier_spacing = uplink["subcarrier_spacing_khz"]
    config.carrier.n_size_grid = uplink["resource_blocks"]
    config.carrier.n_cell_id, config.carrier.slot_number = uplink["cell_id"], slot
    config.mapping_type = uplink["mapping_type"]
    config.symbol_allocation = [uplink["first_symbol"], uplink["symbols"]]
    config.n_rnti = user["rnti"]
    config.num_antenna_ports = config.num_layers = len(user["ports"])
    for key in (
        "config_type",
        "length",
        "additional_position",
        "type_a_position",
        "n_scid",
        "n_id",
    ):
        setattr(config.dmrs, key, dmrs[key])
    config.dmrs.num_cdm_groups_without_data = dmrs["cdm_groups_without_data"]
    config.dmrs.dmrs_port_set = user["ports"]
    config.tb.mcs_table, config.tb.mcs_index = user["mcs_table"], user["mcs"]
    config.tb.n_id = user["n_id"]
    return config


def answer(case: Any) -> dict[str, Any]:
    uplink, slot = json.loads(str(case["uplink"])), int(case["slot"])
    configs = [configure(uplink, user, slot) for user in uplink["users"]]
    transmitter = nr.PUSCHTransmitter(configs, return_bits=False)
    sent = transmitter(torch.from_numpy(case["payloads"]).float()).flatten(1, 2)
    # Its estimator expects every additional position, even where the allocation is too short.
    for config in configs:
        config.dmrs.additional_position = len(config.l_bar) - 1
    receiver = nr.PUSCHReceiver(nr.PUSCHTransmitter(configs))
    noise_var = torch.tensor(float(case["noise_var"]))
    decoded, seconds = [], []
    for grid in torch.from_numpy(case["grid"])[:, None, None]:
        start = time.perf_counter()
        decoded.append(receiver(grid, noise_var)[0])
        seconds.append(time.perf_counter() - start)
    return {"sent": sent.numpy(), "decoded": torch.stack(decoded).numpy(), "seconds": seconds}


@torch.inference_mode()
def main() -> None:
    torch.set_num_threads(1)
    for line in sys.stdin:
        with np.load(line.strip()) as case:
            found = answer(case)
        np.savez(line.strip(), **found)
        print("done", flush=True)


if __name__ == "__main__":
    main()
