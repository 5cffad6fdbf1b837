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
    default: &num_tx vars().get('lcgnet_link_0', {}).get('num_tx', 2)
    options: [*num_tx]
    option_labels: [From Link]
-   id: num_rx
    label: Antennas
    dtype: int
    default: &num_rx vars().get('lcgnet_link_0', {}).get('num_rx', 8)
    options: [*num_rx]
    option_labels: [From Link]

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
    A stage of the receiver: estimates the channel from the preamble, and smooths it over frequency.

    Outputs
    H: a row-major matrix for each used bin.
    noise: each antenna's RMS noise.

file_format: 1
