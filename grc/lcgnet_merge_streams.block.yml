# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_merge_streams
label: Merge Streams
category: '[LcgNet]'
flags: [python]

parameters:
-   id: type
    label: Type
    dtype: enum
    options: [complex, float, byte]
    option_labels: [Complex, Float, Byte]
    option_attributes:
        size: [gr.sizeof_gr_complex, gr.sizeof_float, gr.sizeof_char]
    hide: part
-   id: num_streams
    label: Streams
    dtype: int
    default: '2'
-   id: vectors_per_channel
    label: Vectors per Channel
    dtype: int
    default: '1'
    hide: ${ 'part' if vectors_per_channel == 1 else 'none' }
-   id: width
    label: Values per Symbol
    dtype: int
    default: '1'
    hide: ${ 'part' if width == 1 else 'none' }

inputs:
-   dtype: ${ type }
    multiplicity: ${ num_streams }

outputs:
-   dtype: ${ type }
    vlen: ${ vectors_per_channel * num_streams * width }

asserts:
- ${ num_streams >= 1 }
- ${ vectors_per_channel >= 1 }
- ${ width >= 1 }

templates:
    imports: from gnuradio import lcgnet
    make: lcgnet.merge_streams(${type.size}, ${num_streams}, ${vectors_per_channel}, ${width})

documentation: |-
    Builds the vectors of the MIMO blocks from one ordinary stream for each user or antenna. Values that do not fill an item at the end of the streams are dropped.

    For a single stream that takes the users in turn, use the stock Stream to Vector.

    Parameters
    Streams: the number of users, or of antennas for y.
    Values per Symbol: 1 for samples, symbols and estimates; the bits a symbol for bits and LLRs.

file_format: 1
