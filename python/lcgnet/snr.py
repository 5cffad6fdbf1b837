# SPDX-License-Identifier: GPL-3.0-or-later
"""The signal-to-noise ratio that simulations use."""


def noise_variance(snr_db: float, num_tx: int, num_rx: int) -> float:
    """E|n|² on one antenna at SNR = E‖s‖²/E‖n‖², for unit-energy symbols.

    With channel entries of variance 1/`num_rx`, this is also the SNR on each antenna.
    """
    return num_tx / num_rx * 10.0 ** (-snr_db / 10.0)
