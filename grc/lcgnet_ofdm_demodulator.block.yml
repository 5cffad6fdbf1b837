# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_ofdm_demodulator
label: Multi-Antenna OFDM Demodulator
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
-   label: frames
    dtype: complex
    vlen: ${ num_rx }

outputs:
-   label: bins
    dtype: complex
    vlen: ${ num_rx }

asserts:
- ${ 1 <= num_tx <= num_rx }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.ofdm_demodulator(${frame}, ${num_rx}, num_tx=${num_tx})

documentation: |-
    A stage of the receiver: removes the prefixes and takes the FFT.

    Outputs
    bins: an item for each bin from 0 up, of each training symbol and then each data symbol.

file_format: 1
