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
    default: &num_tx vars().get('lcgnet_link_0', {}).get('num_tx', 2)
    options: [*num_tx]
    option_labels: [From Link]
-   id: gap
    label: Gap (samples)
    dtype: int
    default: '0'

inputs:
-   label: bits
    dtype: byte
    multiplicity: ${ num_tx }

outputs:
-   label: user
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
    Turns each user's bits, one to a byte, into its samples, with the frame's code if it has one. Their power is near 1, so scale them down before a radio. Random bits fill up the last frame.

    Parameters
    Frame File: empty is the default frame, with 16-QAM and any number of users.
    Gap (samples): zeros after each frame.

file_format: 1
