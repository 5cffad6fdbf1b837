# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_detector
label: MIMO Detector
category: '[LcgNet]'
flags: [python]

parameters:
-   id: algorithm
    label: Algorithm
    dtype: string
    default: lcgnet-x
    options: [lcgnet-x, lcgnet-v, qlcgnet-v, lcgnet-s, lmmse, wl-lmmse, zf, cg, ep, kbest, sphere, ml,
        detnet]
    option_labels: [LcgNet-X, LcgNetV, QLcgNetV, LcgNetS, LMMSE, Widely linear LMMSE, Zero forcing,
        Conjugate gradient, Expectation propagation, K-best, Sphere decoder, Maximum likelihood, DetNet]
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
    options: ['False', 'True', covariance]
    option_labels: [Parameter, Variance port, Covariance port]
    hide: part
-   id: noise_var
    label: Noise Variance
    dtype: raw
    default: None
    options: [None]
    option_labels: [Estimate]
    hide: ${ 'none' if noise_var_port == 'False' else 'all' }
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
    default: bits
    options: [symbols, estimates, bits, llrs, status]
    option_labels: [Symbols, Estimates, Bits, LLRs, Status]
    hide: part
-   id: output1
    base_key: output0
    label: Output 1
    default: bits
    hide: ${ 'part' if num_outputs > 1 else 'all' }
-   id: output2
    base_key: output0
    label: Output 2
    default: status
    hide: ${ 'part' if num_outputs > 2 else 'all' }
-   id: output3
    base_key: output0
    label: Output 3
    default: estimates
    hide: ${ 'part' if num_outputs > 3 else 'all' }
-   id: output4
    base_key: output0
    label: Output 4
    default: llrs
    hide: ${ 'part' if num_outputs > 4 else 'all' }
-   id: prior_port
    label: Prior Port
    category: Advanced
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Hide, Show]
    hide: part
-   id: tx_evm_db
    label: Transmitter EVM (dB)
    category: Advanced
    dtype: raw
    default: None
    hide: ${ 'part' if tx_evm_db is None else 'none' }
-   id: check
    label: Check and Escalate
    category: Advanced
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['Yes', 'No']
    hide: ${ 'part' if check else 'none' }
-   id: backend
    label: Backend
    category: Advanced
    dtype: enum
    options: [auto, native, numpy, onnx]
    option_labels: [Fastest, Native, NumPy, ONNX Runtime]
    hide: part
-   id: threads
    label: Threads
    category: Advanced
    dtype: int
    default: '1'
    hide: part
-   id: batch
    label: Longest Batch (items)
    category: Advanced
    dtype: int
    default: '0'
    hide: part
-   id: quality_interval
    label: Quality Interval (s)
    category: Advanced
    dtype: real
    default: '0.5'
    hide: part
-   id: options
    label: Algorithm Options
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
# A hidden stream port would still take an index, so a port that is not in use is a message port.
-   label: noise_var
    dtype: ${ 'float' if noise_var_port == 'True' else 'message' }
    hide: ${ noise_var_port != 'True' }
-   label: noise_cov
    dtype: ${ 'complex' if noise_var_port == 'covariance' else 'message' }
    vlen: ${ num_rx * num_rx }
    hide: ${ noise_var_port != 'covariance' }
-   label: prior
    dtype: ${ 'float' if prior_port else 'message' }
    vlen: &bits >-
        ${ vectors_per_channel * sum(map(lambda c: {'bpsk': 1, 'qpsk': 2, '16qam': 4, '64qam': 6, '256qam': 8}[c.strip().lower().replace('-', '')]
        if isinstance(c, str) else c.bits_per_symbol() if hasattr(c, 'points') else len(c).bit_length() - 1,
        constellation if isinstance(constellation, (list, tuple)) and (hasattr(constellation[0], '__len__') or hasattr(constellation[0], 'points'))
        else [constellation] * num_tx)) }
    hide: ${ not prior_port }
-   domain: message
    id: control
    optional: true

# A port's label is fixed, so each output has a port for each thing that it can carry.
outputs:
-   {label: symbols, vlen: &symbols "${ vectors_per_channel * num_tx }", hide: "${ output0 != 'symbols' }",
     dtype: "${ 'complex' if output0 == 'symbols' else 'message' }"}
-   {label: estimates, vlen: *symbols, hide: "${ output0 != 'estimates' }",
     dtype: "${ 'complex' if output0 == 'estimates' else 'message' }"}
-   {label: bits, vlen: *bits, hide: "${ output0 != 'bits' }",
     dtype: "${ 'byte' if output0 == 'bits' else 'message' }"}
-   {label: llrs, vlen: *bits, hide: "${ output0 != 'llrs' }",
     dtype: "${ 'float' if output0 == 'llrs' else 'message' }"}
-   {label: status, vlen: &vectors "${ vectors_per_channel }", hide: "${ output0 != 'status' }",
     dtype: "${ 'byte' if output0 == 'status' else 'message' }"}
-   {label: symbols, vlen: *symbols, hide: "${ output1 != 'symbols' or num_outputs <= 1 }",
     dtype: "${ 'complex' if output1 == 'symbols' and num_outputs > 1 else 'message' }"}
-   {label: estimates, vlen: *symbols, hide: "${ output1 != 'estimates' or num_outputs <= 1 }",
     dtype: "${ 'complex' if output1 == 'estimates' and num_outputs > 1 else 'message' }"}
-   {label: bits, vlen: *bits, hide: "${ output1 != 'bits' or num_outputs <= 1 }",
     dtype: "${ 'byte' if output1 == 'bits' and num_outputs > 1 else 'message' }"}
-   {label: llrs, vlen: *bits, hide: "${ output1 != 'llrs' or num_outputs <= 1 }",
     dtype: "${ 'float' if output1 == 'llrs' and num_outputs > 1 else 'message' }"}
-   {label: status, vlen: *vectors, hide: "${ output1 != 'status' or num_outputs <= 1 }",
     dtype: "${ 'byte' if output1 == 'status' and num_outputs > 1 else 'message' }"}
-   {label: symbols, vlen: *symbols, hide: "${ output2 != 'symbols' or num_outputs <= 2 }",
     dtype: "${ 'complex' if output2 == 'symbols' and num_outputs > 2 else 'message' }"}
-   {label: estimates, vlen: *symbols, hide: "${ output2 != 'estimates' or num_outputs <= 2 }",
     dtype: "${ 'complex' if output2 == 'estimates' and num_outputs > 2 else 'message' }"}
-   {label: bits, vlen: *bits, hide: "${ output2 != 'bits' or num_outputs <= 2 }",
     dtype: "${ 'byte' if output2 == 'bits' and num_outputs > 2 else 'message' }"}
-   {label: llrs, vlen: *bits, hide: "${ output2 != 'llrs' or num_outputs <= 2 }",
     dtype: "${ 'float' if output2 == 'llrs' and num_outputs > 2 else 'message' }"}
-   {label: status, vlen: *vectors, hide: "${ output2 != 'status' or num_outputs <= 2 }",
     dtype: "${ 'byte' if output2 == 'status' and num_outputs > 2 else 'message' }"}
-   {label: symbols, vlen: *symbols, hide: "${ output3 != 'symbols' or num_outputs <= 3 }",
     dtype: "${ 'complex' if output3 == 'symbols' and num_outputs > 3 else 'message' }"}
-   {label: estimates, vlen: *symbols, hide: "${ output3 != 'estimates' or num_outputs <= 3 }",
     dtype: "${ 'complex' if output3 == 'estimates' and num_outputs > 3 else 'message' }"}
-   {label: bits, vlen: *bits, hide: "${ output3 != 'bits' or num_outputs <= 3 }",
     dtype: "${ 'byte' if output3 == 'bits' and num_outputs > 3 else 'message' }"}
-   {label: llrs, vlen: *bits, hide: "${ output3 != 'llrs' or num_outputs <= 3 }",
     dtype: "${ 'float' if output3 == 'llrs' and num_outputs > 3 else 'message' }"}
-   {label: status, vlen: *vectors, hide: "${ output3 != 'status' or num_outputs <= 3 }",
     dtype: "${ 'byte' if output3 == 'status' and num_outputs > 3 else 'message' }"}
-   {label: symbols, vlen: *symbols, hide: "${ output4 != 'symbols' or num_outputs <= 4 }",
     dtype: "${ 'complex' if output4 == 'symbols' and num_outputs > 4 else 'message' }"}
-   {label: estimates, vlen: *symbols, hide: "${ output4 != 'estimates' or num_outputs <= 4 }",
     dtype: "${ 'complex' if output4 == 'estimates' and num_outputs > 4 else 'message' }"}
-   {label: bits, vlen: *bits, hide: "${ output4 != 'bits' or num_outputs <= 4 }",
     dtype: "${ 'byte' if output4 == 'bits' and num_outputs > 4 else 'message' }"}
-   {label: llrs, vlen: *bits, hide: "${ output4 != 'llrs' or num_outputs <= 4 }",
     dtype: "${ 'float' if output4 == 'llrs' and num_outputs > 4 else 'message' }"}
-   {label: status, vlen: *vectors, hide: "${ output4 != 'status' or num_outputs <= 4 }",
     dtype: "${ 'byte' if output4 == 'status' and num_outputs > 4 else 'message' }"}
-   domain: message
    id: counts
    optional: true
-   domain: message
    id: quality
    optional: true

asserts:
- ${ 1 <= num_tx <= num_rx }
- ${ vectors_per_channel >= 1 }
- ${ not isinstance(constellation, list) or not isinstance(constellation[0], str) or len(constellation) == num_tx }
- ${ noise_var_port != 'False' or noise_var is None or noise_var >= 0 }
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
            # With the algorithm left as it was placed, a model brings its own.
            any_kind = str(algorithm) == "'lcgnet-x'" and str(model) == repr(model()) != "''"
        %>\
        lcgnet.detector(
            algorithm=${'None' if any_kind else algorithm},
            constellation=${constellation},
            num_tx=${num_tx},
            num_rx=${num_rx},
        % if noise_var_port() == 'True':
            noise_var_port=True,
        % elif noise_var_port() == 'covariance':
            noise_cov_port=True,
        % else:
            noise_var=${str(noise_var) or None},
        % endif
        % if prior_port():
            prior_port=True,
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
    - set_noise_var(${noise_var if noise_var_port() == 'False' else 0})

documentation: |-
    Detects the symbols s in y = H s + n. With no MIMO Link, it takes 32 users of QPSK on 64 antennas.

    Inputs
    noise_cov: the Nr x Nr covariance of noise and interference together.
    prior: LLRs from a decoder. The LLRs given are then extrinsic.
    control: a dictionary or pair that sets algorithm, model or noise_var.

    Outputs
    estimates: the values before the decision.
    status: 0 detected, 1 escalated (or the sphere decoder's budget ran out), 2 erased for NaN or Inf.
    counts: totals of vectors, escalated and erased.
    quality: each user's sinr_db, as predicted behind LMMSE, and measured evm_db.

    Parameters
    Algorithm: QLcgNetV is LcgNetV with quantized step sizes. DetNet and the sphere decoder give no LLRs.
    Noise Variance: E|n|^2 at one antenna, in the scale of y and not in dB.
    Model: a file or a bundled name. Empty picks one that fits. Under LcgNet-X, a model of another kind brings its own algorithm.
    Transmitter EVM (dB): their distortion, such as -25, if known.
    Check and Escalate: No runs the bare network.
    Longest Batch (items): a lower limit shortens the queue. 0 is 4 MiB.
    Algorithm Options: a dictionary, such as {'iterations': 5} for conjugate gradient.

file_format: 1
