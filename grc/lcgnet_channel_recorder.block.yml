# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_channel_recorder
label: Channel Recorder
category: '[LcgNet]/OFDM'
flags: [python]

parameters:
-   id: path
    label: File
    dtype: file_save
    default: channels.npy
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
-   id: keep_one_in
    label: Keep One In
    dtype: int
    default: '101'
-   id: limit
    label: Limit
    category: Advanced
    dtype: int
    default: '20000'
    hide: part

inputs:
-   label: H
    dtype: complex
    vlen: ${ num_rx * num_tx }

asserts:
- ${ 1 <= num_tx <= num_rx }
- ${ keep_one_in >= 1 }
- ${ limit >= 1 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.channel_recorder(${path}, ${num_tx}, ${num_rx}, ${keep_one_in}, ${limit})

documentation: |-
    Adds channel matrices to an npy file, for lcgnet train. The file can be read while it grows. An earlier recording of the same size is continued; no other file is overwritten.

    Parameters
    Keep One In: a prime visits every bin.
    Limit: recording pauses at this many matrices.

file_format: 1
