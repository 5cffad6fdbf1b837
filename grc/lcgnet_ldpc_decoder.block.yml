# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_ldpc_decoder
label: LDPC Decoder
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
-   id: window
    label: Window (frames)
    dtype: int
    default: '0'
    hide: ${ 'none' if window else 'part' }
-   id: iterations
    label: Decoder Iterations
    category: Advanced
    dtype: int
    default: '20'
    hide: part

inputs:
-   label: llrs
    dtype: float
    vlen: >-
        ${ vectors_per_channel * sum(map(lambda c: {'bpsk': 1, 'qpsk': 2, '16qam': 4, '64qam': 6, '256qam': 8}[c.strip().lower().replace('-', '')]
        if isinstance(c, str) else c.bits_per_symbol() if hasattr(c, 'points') else len(c).bit_length() - 1,
        constellation if isinstance(constellation, (list, tuple)) and (hasattr(constellation[0], '__len__') or hasattr(constellation[0], 'points'))
        else [constellation] * num_tx)) }

outputs:
-   {label: bler, dtype: float, optional: true}
-   {label: payloads, dtype: byte, optional: true}
-   {domain: message, id: pdus, optional: true}
-   {domain: message, id: counts, optional: true}

asserts:
- ${ not isinstance(k, int) or not isinstance(n, int) or 0 < k and k + 16 <= 0.95 * n }
- ${ vectors_per_channel >= 1 }
- ${ window >= 0 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.ldpc_decoder(
            k=${k},
            n=${n},
            constellation=${constellation},
            num_tx=${num_tx},
            vectors_per_channel=${vectors_per_channel},
            iterations=${iterations},
            window=${window} or None)

documentation: |-
    Decodes a MIMO Detector's LLRs. Set it as the LDPC Encoder is.

    Outputs
    bler: the share of failed CRCs, once a frame.
    payloads: all bits, right or wrong.
    pdus: each block, with user, frame and crc_ok.
    counts: frames, blocks, failed and rounds.

file_format: 1
