# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_ofdm_transmitter
label: Multi-User OFDM Transmitter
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
-   id: gap
    label: Gap (samples)
    dtype: int
    default: '0'

inputs:
-   label: bits
    dtype: byte
    multiplicity: ${ num_tx }

outputs:
-   label: out
    dtype: complex
    multiplicity: ${ num_tx }

asserts:
- ${ num_tx >= 1 }
- ${ gap >= 0 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.ofdm_transmitter(${frame}, ${gap}, num_tx=${num_tx})

documentation: |-
    Turns each user's bits, one to a byte, into that user's samples: preamble, pilots and data. The last frame is filled up with random bits.

    The samples have a power near 1, so scale them down before a radio.

    Parameters
    Frame File: the frame's description in TOML. Empty is the default frame, for any number of users.
    Users: must be the frame's.
    Gap: zeros after each frame.

file_format: 1
