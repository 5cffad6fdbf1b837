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
    default: &num_tx vars().get('lcgnet_link_0', {}).get('num_tx', 2)
    options: [*num_tx]
    option_labels: [From Link]
-   id: num_rx
    label: Antennas
    dtype: int
    default: &num_rx vars().get('lcgnet_link_0', {}).get('num_rx', 8)
    options: [*num_rx]
    option_labels: [From Link]
-   id: max_offset
    label: Largest Offset (bins)
    category: Advanced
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
    A stage of the receiver: removes DC, and the frequency offset that the users share. The tag frequency_offset gives it in FFT bins.

file_format: 1
