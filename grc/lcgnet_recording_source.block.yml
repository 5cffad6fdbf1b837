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
    category: Advanced
    dtype: raw
    default: '[]'
    hide: part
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
-   id: repeat
    label: Repeat
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: sample_type
    label: Sample Type
    dtype: string
    default: ''
    options: ['', fc32, sc16, sc8, cu8, fc64]
    option_labels: [By the file's name, fc32, sc16, sc8, cu8, fc64]
    hide: ${ 'none' if sample_type else 'part' }
-   id: variable
    label: Variable
    category: Advanced
    dtype: string
    default: ''
    hide: part
-   id: axes
    label: Axes
    category: Advanced
    dtype: string
    default: ''
    hide: part

outputs:
-   label: ant
    dtype: complex
    vlen: ${ num_rx if vector else 1 }
    multiplicity: ${ 1 if vector else num_rx }

asserts:
- ${ num_rx >= 1 }
- ${ isinstance(more, (list, tuple)) }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.recording_source(
            [${path}, *${more}], ${num_rx}, ${repeat},
            variable=${variable},
            axes=${axes},
            sample_type=${sample_type},
            vector=${vector},
            demo=True)

documentation: |-
    Streams a recording: SigMF, Agora or Sounder HDF5, MAT, npy, npz or raw. A gap, and each repeat, has an rx_time tag, as an overflow does.

    Parameters
    File: empty plays a simulated recording of two users and the default frame.
    Further Files: a list of names, where antennas have files of their own.
    Sample Type: of a raw file.
    Axes: such as rx,count.

file_format: 1
