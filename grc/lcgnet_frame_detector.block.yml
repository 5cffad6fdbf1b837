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
    default: &num_tx vars().get('lcgnet_link_0', {}).get('num_tx', 2)
    options: [*num_tx]
    option_labels: [From Link]
-   id: num_rx
    label: Antennas
    dtype: int
    default: &num_rx vars().get('lcgnet_link_0', {}).get('num_rx', 8)
    options: [*num_rx]
    option_labels: [From Link]
-   id: vector
    label: Antenna Ports
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [One each, One vector]
    hide: part
-   id: max_offset
    label: Largest Offset (bins)
    category: Advanced
    dtype: real
    default: '0.5'
    hide: part

inputs:
-   label: ant
    dtype: complex
    vlen: ${ num_rx if vector else 1 }
    multiplicity: ${ 1 if vector else num_rx }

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
        lcgnet.frame_detector(${frame}, ${num_rx}, ${max_offset}, num_tx=${num_tx}, vector=${vector})

documentation: |-
    A stage of the receiver: finds frames, and cuts all antennas at the same sample.

    Outputs
    frames: an item for each instant. A frame's first has the tag frame_start.
    counts: the totals of frames and dropped.

file_format: 1
