# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_ofdm_receiver
label: Multi-User OFDM Receiver
category: '[LcgNet]/OFDM'
flags: [python]

parameters:
-   id: frame
    label: Frame File
    dtype: file_open
    default: ''
-   id: num_tx
    label: Users
    dtype: int
    default: &num_tx vars().get('lcgnet_link_0', {}).get('num_tx', 2)
    options: [*num_tx]
    option_labels: [From Link]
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
-   id: algorithm
    label: Algorithm
    dtype: string
    default: lcgnet-x
    options: [lcgnet-x, lcgnet-v, lcgnet-s, lmmse, wl-lmmse, zf, cg, ep, kbest, sphere, ml, detnet]
    option_labels: [LcgNet-X, LcgNetV, LcgNetS, LMMSE, Widely linear LMMSE, Zero forcing,
        Conjugate gradient, Expectation propagation, K-best, Sphere decoder, Maximum likelihood, DetNet]
-   id: model
    label: Model
    dtype: file_open
    default: ''
    hide: ${ 'none' if model and 'net' in algorithm else 'part' }
-   id: output
    label: Output
    dtype: enum
    default: bits
    options: [bits, llrs, symbols]
    option_labels: [Bits, LLRs, Symbols]
    option_attributes:
        dtype: [byte, float, complex]
-   id: live
    label: Source
    dtype: raw
    default: None
    options: [None, 'True', 'False']
    option_labels: [Detect, Cannot wait, Can wait]
    hide: ${ 'part' if live is None else 'none' }
-   id: show_estimates
    label: Estimate Ports
    category: Advanced
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Hide, Show]
    hide: part
-   id: show_channels
    label: Channel Port
    category: Advanced
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Hide, Show]
    hide: part
-   id: noise_var
    label: Noise Variance
    category: Advanced
    dtype: raw
    default: None
    hide: ${ 'part' if noise_var is None else 'none' }
-   id: max_offset
    label: Largest Offset (bins)
    category: Advanced
    dtype: real
    default: '0.5'
    hide: part
-   id: rounds
    label: Refinement Rounds
    category: Advanced
    dtype: int
    default: '6'
    hide: part
-   id: threads
    label: Threads
    category: Advanced
    dtype: int
    default: '1'
    hide: part

inputs:
-   label: ant
    dtype: complex
    vlen: ${ num_rx if vector else 1 }
    multiplicity: ${ 1 if vector else num_rx }
-   domain: message
    id: control
    optional: true

outputs:
-   label: user
    dtype: ${ output.dtype }
    multiplicity: ${ num_tx }
    optional: true
-   label: est
    dtype: complex
    multiplicity: ${ num_tx }
    optional: true
    hide: ${ not show_estimates }
-   label: H
    dtype: complex
    vlen: ${ num_rx * num_tx }
    optional: true
    hide: ${ not show_channels }
-   domain: message
    id: counts
    optional: true
-   domain: message
    id: quality
    optional: true
-   domain: message
    id: pdus
    optional: true
-   domain: message
    id: status
    optional: true

asserts:
- ${ 1 <= num_tx <= num_rx }
- ${ noise_var is None or noise_var >= 0 }
- ${ max_offset >= 0 }
- ${ rounds >= 0 }
- ${ threads >= 1 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        <% no_model = str(algorithm) == repr(algorithm()) and 'net' not in algorithm() %>\
        lcgnet.ofdm_receiver(
            frame=${frame},
            num_tx=${num_tx},
            num_rx=${num_rx},
            algorithm=${algorithm},
            model=${'None' if no_model else model},
            outputs=('${output}', 'estimates'),
            noise_var=${str(noise_var) or None},
            max_offset=${max_offset},
            rounds=${rounds},
            vector=${vector},
            live=${live},
            threads=${threads})
    callbacks:
    - set_algorithm(${algorithm})
    - set_model(${model})
    - set_noise_var(${str(noise_var) or None})

documentation: |-
    Decodes multi-user OFDM frames from antennas that are sampled together, in any scale. A frame with samples missing is dropped and counted.

    Inputs
    control: a dictionary or pair that sets algorithm, model, noise_var or rounds.

    Outputs
    user: by frame, OFDM symbol and ascending bin. A frame's first value has the tags frame_start and quality.
    est: the symbols before the decision.
    H: for the Channel Recorder. It slows the receiver.
    counts: frames, dropped, unrefined, skipped, overflows and lost_samples.
    quality: each frame's sinr_db, evm_db, distortion_db, frequency_offset, on_air, level_db and noise_var.
    pdus: each user's bytes of each frame, with user, frame, evm_db and snr_db. With a code, payloads and crc_ok.
    status: for the OFDM Receiver View.

    Parameters
    Frame File: a TOML description, or an Agora or Sounder recording. Empty is the default frame.
    Source: behind one that cannot wait, refinement and then frames are shed. Detect knows a radio by its tags and pace.
    Noise Variance: in one input sample. None estimates it.

file_format: 1
