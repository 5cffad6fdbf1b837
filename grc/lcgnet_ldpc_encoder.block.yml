# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_ldpc_encoder
label: LDPC Encoder
category: '[LcgNet]/Coding'
flags: [python]

parameters:
-   id: k
    label: Payload Bits
    dtype: raw
    default: '1000'
-   id: n
    label: Coded Bits
    dtype: raw
    default: '2016'
-   id: constellation
    label: Constellation
    dtype: raw
    default: &constellation vars().get('lcgnet_link_0', {}).get('constellation', 'qpsk')
    options: [*constellation, "'bpsk'", "'qpsk'", "'16qam'", "'64qam'", "'256qam'"]
    option_labels: [From Link, BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
-   id: num_tx
    label: Users
    dtype: int
    default: &num_tx vars().get('lcgnet_link_0', {}).get('num_tx', 32)
    options: [*num_tx]
    option_labels: [From Link]
-   id: vectors_per_channel
    label: Vectors per Channel
    dtype: int
    default: &vectors_per_channel vars().get('lcgnet_link_0', {}).get('vectors_per_channel', 1)
    options: [*vectors_per_channel]
    option_labels: [From Link]
    hide: ${ 'part' if vectors_per_channel == 1 else 'none' }
-   id: frames
    label: Frames (0 = endless)
    dtype: int
    default: '0'
    hide: ${ 'none' if frames else 'part' }
-   id: seed
    label: Seed
    category: Advanced
    dtype: int
    default: '0'
    hide: part

inputs:
-   {label: payloads, dtype: byte, optional: true}

outputs:
-   label: symbols
    dtype: complex
    vlen: ${ vectors_per_channel * num_tx }
-   label: bits
    dtype: byte
    vlen: >-
        ${ vectors_per_channel * sum(map(lambda c: {'bpsk': 1, 'qpsk': 2, '16qam': 4, '64qam': 6, '256qam': 8}[c.strip().lower().replace('-', '')]
        if isinstance(c, str) else c.bits_per_symbol() if hasattr(c, 'points') else len(c).bit_length() - 1,
        constellation if isinstance(constellation, (list, tuple)) and (hasattr(constellation[0], '__len__') or hasattr(constellation[0], 'points'))
        else [constellation] * num_tx)) }
    optional: true

asserts:
- ${ not isinstance(k, int) or not isinstance(n, int) or 0 < k and k + 16 <= 0.95 * n }
- ${ vectors_per_channel >= 1 }
- ${ frames >= 0 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.ldpc_encoder(
            k=${k},
            n=${n},
            constellation=${constellation},
            num_tx=${num_tx},
            vectors_per_channel=${vectors_per_channel},
            frames=${frames} or None,
            seed=${seed})

documentation: |-
    Sends frames that hold a 5G LDPC transport block from each user.

    Inputs
    payloads: bits, one a byte, a block for each user in turn. Unconnected, they are random.

    Parameters
    Coded Bits: a multiple of the bits a symbol. Users with different constellations need a list, here and optionally for Payload Bits.

file_format: 1
