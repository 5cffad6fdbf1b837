# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_frequency_corrector
label: Frequency Corrector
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
-   id: max_offset
    label: Largest Offset (bins)
    dtype: real
    default: '0.5'
    hide: part

inputs:
-   label: frames
    dtype: complex
    vlen: ${ num_rx }

outputs:
-   label: frames
    dtype: complex
    vlen: ${ num_rx }

asserts:
- ${ 1 <= num_tx <= num_rx }
- ${ max_offset >= 0 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.frequency_corrector(${frame}, ${num_rx}, ${max_offset}, num_tx=${num_tx})

documentation: |-
    Removes each antenna's DC offset, and the users' common frequency offset, from the Frame Detector's frames. The tag frequency_offset has what was removed, in FFT bins.

    Parameters
    Frame File: the frame's description in TOML. Empty is the default frame, for any number of users.
    Users: must be the frame's.
    Largest Offset: as on the Frame Detector.

file_format: 1
