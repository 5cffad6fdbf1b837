# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_iterative_receiver
label: Iterative Receiver
category: '[LcgNet]/Coding'
flags: [python]

parameters:
-   id: algorithm
    label: Algorithm
    dtype: string
    default: lcgnet-x
    options: [lcgnet-x, lmmse, ep]
    option_labels: [LcgNet-X, LMMSE, Expectation propagation]
-   id: rounds
    label: Rounds
    dtype: int
    default: '3'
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
-   id: num_rx
    label: Antennas
    dtype: int
    default: &num_rx vars().get('lcgnet_link_0', {}).get('num_rx', 64)
    options: [*num_rx]
    option_labels: [From Link]
-   id: vectors_per_channel
    label: Vectors per Channel
    dtype: int
    default: &vectors_per_channel vars().get('lcgnet_link_0', {}).get('vectors_per_channel', 1)
    options: [*vectors_per_channel]
    option_labels: [From Link]
    hide: ${ 'part' if vectors_per_channel == 1 else 'none' }
-   id: noise_var_port
    label: Noise From
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [Parameter, Variance port]
    hide: part
-   id: noise_var
    label: Noise Variance
    dtype: raw
    default: None
    options: [None]
    option_labels: [Estimate]
    hide: ${ 'none' if noise_var_port == 'False' else 'all' }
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
-   id: options
    label: Detector Options
    category: Advanced
    dtype: raw
    default: '{}'
    hide: part

inputs:
-   label: y
    dtype: complex
    vlen: ${ vectors_per_channel * num_rx }
-   label: H
    dtype: complex
    vlen: ${ num_rx * num_tx }
-   label: noise_var
    dtype: ${ 'float' if noise_var_port == 'True' else 'message' }
    hide: ${ noise_var_port != 'True' }

outputs:
-   {label: bler, dtype: float, optional: true}
-   {label: payloads, dtype: byte, optional: true}
-   {domain: message, id: pdus, optional: true}
-   {domain: message, id: counts, optional: true}

asserts:
- ${ not isinstance(k, int) or not isinstance(n, int) or 0 < k and k + 16 <= 0.95 * n }
- ${ vectors_per_channel >= 1 }
- ${ 1 <= num_tx <= num_rx }
- ${ rounds >= 1 }
- ${ window >= 0 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.iterative_receiver(
            k=${k},
            n=${n},
            constellation=${constellation},
            num_tx=${num_tx},
            vectors_per_channel=${vectors_per_channel},
            num_rx=${num_rx},
            algorithm=${algorithm},
            rounds=${rounds},
        % if noise_var_port() == 'True':
            noise_var_port=True,
        % else:
            noise_var=${str(noise_var) or None},
        % endif
            iterations=${iterations},
            window=${window} or None,
            **${options})
    callbacks:
    - set_rounds(${rounds})
    - set_noise_var(${noise_var if noise_var_port() == 'False' else 0})

documentation: |-
    A MIMO Detector and an LDPC Decoder in one, which repeat a frame until its blocks pass or the rounds run out. The outputs are the decoder's.

    Parameters
    Detector Options: a dictionary, such as {'threads': 2}.

file_format: 1
