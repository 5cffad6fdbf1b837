# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_recording_source
label: Recording Source
category: '[LcgNet]/OFDM'
flags: [python]

parameters:
-   id: path
    label: File
    dtype: file_open
    default: ''
-   id: more
    label: Further Files
    dtype: raw
    default: '[]'
    hide: part
-   id: num_rx
    label: Antennas
    dtype: int
    default: '8'
-   id: repeat
    label: Repeat
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: variable
    label: Variable
    dtype: string
    default: ''
    hide: part
-   id: axes
    label: Axes
    dtype: string
    default: ''
    hide: part

outputs:
-   label: out
    dtype: complex
    multiplicity: ${ num_rx }

asserts:
- ${ num_rx >= 1 }
- ${ isinstance(more, (list, tuple)) }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.recording_source([${path}, *${more}], ${num_rx}, ${repeat}, variable=${variable}, axes=${axes})

documentation: |-
    Streams a multi-antenna recording, one output for each antenna: SigMF, MAT, npy, npz, HDF5 or raw complex64. A gap in SigMF's capture segments, and each repeat, has an rx_time tag, as an overflow does.

    Parameters
    Further Files: a list of names, for a recording with one file for each antenna.
    Variable: the array in a MAT, npz or HDF5 file, if there is a choice.
    Axes: the array's axes, such as rx,count.

file_format: 1
