# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_symbol_source
label: MIMO Symbol Source
category: '[LcgNet]'
flags: [python]

parameters:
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
-   id: seed
    label: Seed
    category: Advanced
    dtype: int
    default: '0'
    hide: part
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
        ${ vectors_per_channel * sum(map(lambda c: {'bpsk': 1, 'qpsk': 2, '16qam': 4, '64qam': 6, '256qam': 8}[c.strip().lower().replace('-', '')]
        if isinstance(c, str) else c.bits_per_symbol() if hasattr(c, 'points') else len(c).bit_length() - 1,
        constellation if isinstance(constellation, (list, tuple)) and (hasattr(constellation[0], '__len__') or hasattr(constellation[0], 'points'))
        else [constellation] * num_tx)) }
    optional: true

asserts:
- ${ num_tx >= 1 }
- ${ vectors_per_channel >= 1 }
- ${ not isinstance(constellation, list) or not isinstance(constellation[0], str) or len(constellation) == num_tx }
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
    Random symbols for all users, and the bits that they carry. The same seed gives the same stream. With no MIMO Link, it has 32 users of QPSK.

file_format: 1
