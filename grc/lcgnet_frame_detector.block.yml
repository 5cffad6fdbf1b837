# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_frame_detector
label: Frame Detector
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
-   label: in
    dtype: complex
    multiplicity: ${ num_rx }

outputs:
-   label: frames
    dtype: complex
    vlen: ${ num_rx }
-   domain: message
    id: counts
    optional: true

asserts:
- ${ 1 <= num_tx <= num_rx }
- ${ max_offset >= 0 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.frame_detector(${frame}, ${num_rx}, ${max_offset}, num_tx=${num_tx})

documentation: |-
    Finds frames on all antennas together, and cuts them all at the same sample. A frame with a gap or an overflow in it is dropped and counted.

    Outputs
    frames: whole frames, an item for each instant. The first has the tag frame_start.
    counts (optional): the totals of frames and dropped.

    Parameters
    Frame File: the frame's description in TOML. Empty is the default frame, for any number of users.
    Users: must be the frame's.
    Largest Offset: the frequency offset to search, in FFT bins. Each further bin slows the search.

file_format: 1
