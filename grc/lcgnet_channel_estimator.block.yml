# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_channel_estimator
label: Channel Estimator
category: '[LcgNet]/OFDM'
flags: [python]

parameters:
-   id: frame
    label: Frame File
    dtype: file_open
    default: ''
-   id: num_tx
    label: Users
    dtype: int
    default: '2'
-   id: num_rx
    label: Antennas
    dtype: int
    default: '8'

inputs:
-   label: bins
    dtype: complex
    vlen: ${ num_rx }

outputs:
-   label: H
    dtype: complex
    vlen: ${ num_rx * num_tx }
-   label: noise
    dtype: float
    vlen: ${ num_rx }

asserts:
- ${ 1 <= num_tx <= num_rx }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.channel_estimator(${frame}, ${num_rx}, num_tx=${num_tx})

documentation: |-
    Estimates the channel from the demodulated preamble, and smooths it over frequency.

    Outputs, an item for each used bin
    H: Nr*Nt values, one antenna's row after another.
    noise: each antenna's RMS noise.

    Parameters
    Frame File: the frame's description in TOML. Empty is the default frame, for any number of users.
    Users: must be the frame's.

file_format: 1
