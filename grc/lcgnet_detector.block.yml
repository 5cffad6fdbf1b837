# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_detector
label: MIMO Detector
category: '[LcgNet]'
flags: [python]

parameters:
-   id: algorithm
    label: Algorithm
    dtype: string
    default: lcgnet-v
    options: [lcgnet-x, lcgnet-v, lcgnet-s, lmmse, wl-lmmse, zf, cg, ep, sphere, ml, detnet]
    option_labels: [LcgNet-X, LcgNetV, LcgNetS, LMMSE, Widely linear LMMSE, Zero forcing,
        Conjugate gradient, Expectation propagation, Sphere decoder, Maximum likelihood, DetNet]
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
-   id: num_rx
    label: Antennas
    dtype: int
    default: '64'
-   id: vectors_per_channel
    label: Vectors per Channel
    dtype: int
    default: '1'
    hide: ${ 'part' if vectors_per_channel == 1 else 'none' }
-   id: noise_var_port
    label: Noise Variance From
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [Parameter, Input port]
    hide: part
-   id: noise_var
    label: Noise Variance
    dtype: real
    default: '0.1'
    hide: ${ 'all' if noise_var_port == 'True' else 'none' }
-   id: model
    label: Model
    dtype: file_open
    default: ''
    hide: ${ 'none' if model and 'net' in algorithm else 'part' }
-   id: num_outputs
    label: Outputs
    dtype: int
    default: '1'
    options: ['1', '2', '3', '4', '5']
    hide: part
-   id: output0
    label: Output 0
    dtype: enum
    default: symbols
    options: [symbols, estimates, bits, llrs, status]
    option_labels: [Symbols, Estimates, Bits, LLRs, Status]
    option_attributes:
        dtype: [complex, complex, byte, float, byte]
        per: [user, user, bit, bit, vector]
-   id: output1
    base_key: output0
    label: Output 1
    default: bits
    hide: ${ 'none' if num_outputs > 1 else 'all' }
-   id: output2
    base_key: output0
    label: Output 2
    default: status
    hide: ${ 'none' if num_outputs > 2 else 'all' }
-   id: output3
    base_key: output0
    label: Output 3
    default: estimates
    hide: ${ 'none' if num_outputs > 3 else 'all' }
-   id: output4
    base_key: output0
    label: Output 4
    default: llrs
    hide: ${ 'none' if num_outputs > 4 else 'all' }
-   id: tx_evm_db
    label: Transmitter EVM (dB)
    category: Tuning
    dtype: raw
    default: None
    hide: ${ 'part' if tx_evm_db is None else 'none' }
-   id: check
    label: Check and Escalate
    category: Tuning
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'part' if check else 'none' }
-   id: backend
    label: Backend
    category: Tuning
    dtype: enum
    options: [auto, native, numpy, onnx]
    option_labels: [Fastest, Native, NumPy, ONNX Runtime]
    hide: part
-   id: threads
    label: Threads
    category: Tuning
    dtype: int
    default: '1'
    hide: part
-   id: batch
    label: Longest Batch (items)
    category: Tuning
    dtype: int
    default: '0'
    hide: part
-   id: quality_interval
    label: Quality Interval (s)
    category: Tuning
    dtype: real
    default: '0.5'
    hide: part
-   id: options
    label: Algorithm Options
    category: Tuning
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
    dtype: float
    hide: ${ noise_var_port == 'False' }
-   domain: message
    id: control
    optional: true

outputs:
-   label: out0
    dtype: ${ output0.dtype }
    vlen: >-
        ${ vectors_per_channel * {'vector': 1, 'user': num_tx, 'bit': num_tx *
        ({'bpsk': 1, 'qpsk': 2, '16qam': 4, '64qam': 6, '256qam': 8}[constellation.lower().replace('-', '')]
        if isinstance(constellation, str) else constellation.bits_per_symbol()
        if hasattr(constellation, 'points') else len(constellation).bit_length() - 1)}[output0.per] }
-   label: out1
    dtype: ${ output1.dtype }
    vlen: >-
        ${ vectors_per_channel * {'vector': 1, 'user': num_tx, 'bit': num_tx *
        ({'bpsk': 1, 'qpsk': 2, '16qam': 4, '64qam': 6, '256qam': 8}[constellation.lower().replace('-', '')]
        if isinstance(constellation, str) else constellation.bits_per_symbol()
        if hasattr(constellation, 'points') else len(constellation).bit_length() - 1)}[output1.per] }
    hide: ${ num_outputs <= 1 }
-   label: out2
    dtype: ${ output2.dtype }
    vlen: >-
        ${ vectors_per_channel * {'vector': 1, 'user': num_tx, 'bit': num_tx *
        ({'bpsk': 1, 'qpsk': 2, '16qam': 4, '64qam': 6, '256qam': 8}[constellation.lower().replace('-', '')]
        if isinstance(constellation, str) else constellation.bits_per_symbol()
        if hasattr(constellation, 'points') else len(constellation).bit_length() - 1)}[output2.per] }
    hide: ${ num_outputs <= 2 }
-   label: out3
    dtype: ${ output3.dtype }
    vlen: >-
        ${ vectors_per_channel * {'vector': 1, 'user': num_tx, 'bit': num_tx *
        ({'bpsk': 1, 'qpsk': 2, '16qam': 4, '64qam': 6, '256qam': 8}[constellation.lower().replace('-', '')]
        if isinstance(constellation, str) else constellation.bits_per_symbol()
        if hasattr(constellation, 'points') else len(constellation).bit_length() - 1)}[output3.per] }
    hide: ${ num_outputs <= 3 }
-   label: out4
    dtype: ${ output4.dtype }
    vlen: >-
        ${ vectors_per_channel * {'vector': 1, 'user': num_tx, 'bit': num_tx *
        ({'bpsk': 1, 'qpsk': 2, '16qam': 4, '64qam': 6, '256qam': 8}[constellation.lower().replace('-', '')]
        if isinstance(constellation, str) else constellation.bits_per_symbol()
        if hasattr(constellation, 'points') else len(constellation).bit_length() - 1)}[output4.per] }
    hide: ${ num_outputs <= 4 }
-   domain: message
    id: counts
    optional: true
-   domain: message
    id: quality
    optional: true

asserts:
- ${ 1 <= num_tx <= num_rx }
- ${ vectors_per_channel >= 1 }
- ${ noise_var_port == 'True' or noise_var >= 0 }
- ${ 1 <= num_outputs <= 5 }
- ${ len({output0, *(output1, output2, output3, output4)[:num_outputs - 1]}) == num_outputs }
- ${ algorithm not in ('sphere', 'detnet') or 'llrs' not in (output0, output1, output2, output3, output4)[:num_outputs] }
- ${ backend != 'onnx' or 'net' in algorithm }
- ${ backend != 'native' or algorithm not in ('cg', 'ml', 'detnet') }
- ${ tx_evm_db is None or tx_evm_db <= 0 }
- ${ threads >= 1 }
- ${ batch >= 0 }
- ${ quality_interval >= 0 }
- ${ isinstance(options, dict) }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        <%
            outputs = tuple(map(str, (output0, output1, output2, output3, output4)))[:num_outputs()]
            # A model that is left in its field must not stop a comparison with another algorithm.
            no_model = str(algorithm) == repr(algorithm()) and 'net' not in algorithm()
        %>\
        lcgnet.detector(
            algorithm=${algorithm},
            constellation=${constellation},
            num_tx=${num_tx},
            num_rx=${num_rx},
        % if noise_var_port() == 'True':
            noise_var_port=True,
        % else:
            noise_var=${noise_var},
        % endif
            vectors_per_channel=${vectors_per_channel},
            model=${'None' if no_model else model},
            outputs=${repr(outputs)},
            backend='${backend}',
            threads=${threads},
            tx_evm_db=${str(tx_evm_db) or None},
            check=${check},
            quality_interval=${quality_interval},
            batch=${batch} or None,
            **${options})
    callbacks:
    - set_algorithm(${algorithm})
    - set_model(${model})
    - set_noise_var(${0 if noise_var_port() == 'True' else noise_var})

documentation: |-
    Detects the symbols s of Nt users in y = H s + n, from Nr antennas. H, y and the noise variance may have any common scale.

    Inputs, for K vectors per channel
    y: K received vectors, K*Nr samples.
    H: their channel, Nr*Nt values, one antenna's row after another.
    noise_var (optional): the item's noise variance.
    control (optional): a dictionary or pair that sets algorithm, model or noise_var.

    Outputs, for m bits a symbol
    Symbols: the decided points, K*Nt.
    Estimates: the values before the decision, K*Nt.
    Bits: K*Nt*m, one a byte, most significant first.
    LLRs: K*Nt*m floats, positive for a 1.
    Status: K bytes. 0 is detected, 1 escalated to an exact method (sphere decoder: its budget ran out), 2 erased (NaN or Inf).
    counts (optional): totals of vectors, escalated and erased, after each batch.
    quality (optional): each user's sinr_db and evm_db.

    Split Streams and Merge Streams convert between these vectors and ordinary streams.

    Parameters
    Algorithm: maximum likelihood takes up to 20 bits a vector. DetNet comes with QPSK models for 4x16 and 8x32; `lcgnet train` makes others. DetNet and the sphere decoder give no LLRs.
    Constellation: one from the list, a Constellation Object's ID, or a list of points.
    Noise Variance: E|n|^2 at one antenna, as a power and not in dB.
    Model: a model file or a bundled name. Empty picks the bundled model that fits.
    Transmitter EVM: the transmitters' distortion, such as -25, or None if unknown.
    Check and Escalate: No runs the bare network.
    Backend: ONNX Runtime runs the four networks. Conjugate gradient, maximum likelihood and DetNet have no native form.
    Longest Batch: a lower limit shortens the queue before a busy detector. 0 is up to 4 MiB.
    Algorithm Options: a dictionary, such as {'iterations': 5} for conjugate gradient or {'max_nodes': 10000} for the sphere decoder.

    Algorithm, model and noise variance can change while the flowgraph runs. A bad value is logged, and the old one stays.

file_format: 1
