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
    default: '2'
-   id: num_rx
    label: Antennas
    dtype: int
    default: '8'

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
    Removes a frame's prefixes and takes the FFT. An output item is one bin on all antennas: all bins from 0 up, for each training symbol and then for each data symbol.

    Parameters
    Frame File: the frame's description in TOML. Empty is the default frame, for any number of users.
    Users: must be the frame's.

file_format: 1
