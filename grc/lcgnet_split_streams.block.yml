# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_split_streams
label: Split Streams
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
    default: &num_streams vars().get('lcgnet_link_0', {}).get('num_tx', 2)
    options: [*num_streams, "vars().get('lcgnet_link_0', {}).get('num_rx', 2)"]
    option_labels: [Link's users, Link's antennas]
-   id: vectors_per_channel
    label: Vectors per Channel
    dtype: int
    default: &vectors_per_channel vars().get('lcgnet_link_0', {}).get('vectors_per_channel', 1)
    options: [*vectors_per_channel]
    option_labels: [From Link]
    hide: ${ 'part' if vectors_per_channel == 1 else 'none' }
-   id: width
    label: Values per Symbol
    dtype: raw
    default: '1'
    options: ['1', "vars().get('lcgnet_link_0', {}).get('bits_per_symbol', 1)"]
    option_labels: ['1', Link's bits]
    hide: ${ 'part' if width == 1 else 'none' }

inputs:
-   label: vectors
    dtype: ${ type }
    vlen: ${ vectors_per_channel * (sum(width) if hasattr(width, '__len__') else num_streams * width) }

outputs:
-   label: stream
    dtype: ${ type }
    multiplicity: ${ num_streams }

asserts:
- ${ num_streams >= 1 }
- ${ vectors_per_channel >= 1 }
- ${ len(width) == num_streams and min(width) >= 1 if hasattr(width, '__len__') else width >= 1 }

templates:
    imports: from gnuradio import lcgnet
    make: lcgnet.split_streams(${type.size}, ${num_streams}, ${vectors_per_channel}, ${width})

documentation: |-
    Turns items into one ordinary stream for each user or antenna. An item's tags go to its first value on every stream.

    Parameters
    Values per Symbol: the bits a symbol for bits and LLRs, or a list with one for each user; otherwise 1.

file_format: 1
