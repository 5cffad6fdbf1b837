# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_symbol_source
label: MIMO Symbol Source
category: '[LcgNet]'
flags: [python]

parameters:
-   id: constellation
    label: Constellation
    dtype: raw
    default: "'qpsk'"
    options: ["'bpsk'", "'qpsk'", "'16qam'", "'64qam'", "'256qam'"]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
-   id: num_tx
    label: Users
    dtype: int
    default: '32'
-   id: vectors_per_channel
    label: Vectors per Channel
    dtype: int
    default: '1'
    hide: ${ 'part' if vectors_per_channel == 1 else 'none' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
-   id: count
    label: Items (0 = endless)
    dtype: int
    default: '0'
    hide: ${ 'none' if count else 'part' }

outputs:
-   label: symbols
    dtype: complex
    vlen: ${ vectors_per_channel * num_tx }
-   label: bits
    dtype: byte
    vlen: >-
        ${ vectors_per_channel * num_tx *
        ({'bpsk': 1, 'qpsk': 2, '16qam': 4, '64qam': 6, '256qam': 8}[constellation.lower().replace('-', '')]
        if isinstance(constellation, str) else constellation.bits_per_symbol()
        if hasattr(constellation, 'points') else len(constellation).bit_length() - 1) }
    optional: true

asserts:
- ${ num_tx >= 1 }
- ${ vectors_per_channel >= 1 }
- ${ seed >= 0 }
- ${ count >= 0 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.symbol_source(
            constellation=${constellation},
            num_tx=${num_tx},
            vectors_per_channel=${vectors_per_channel},
            seed=${seed},
            count=${count} or None)

documentation: |-
    Random symbols for Nt users, and the bits that they carry. The same seed gives the same stream.

    Outputs, for K vectors per channel and m bits a symbol
    symbols: K*Nt points, one vector after another.
    bits (optional): K*Nt*m, one a byte, most significant first.

    Parameters
    Constellation: one from the list (unit energy, Gray labels), a Constellation Object's ID, or a list of points.
    Items: the stream ends after this many items, each of K vectors.

file_format: 1
