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
    default: '2'
-   id: num_rx
    label: Antennas
    dtype: int
    default: '8'
-   id: keep_one_in
    label: Keep One In
    dtype: int
    default: '101'
-   id: limit
    label: Limit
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
    Adds channel matrices to an npy file, for lcgnet train --channel-file. The file can be read while the flowgraph runs. An earlier recording of the same size is continued; no other file is overwritten.

    Parameters
    Keep One In: neighbouring matrices are near copies. A prime visits every bin.
    Limit: recording pauses when the file has this many matrices.

file_format: 1
