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
    default: '2'
-   id: num_rx
    label: Antennas
    dtype: int
    default: '8'
-   id: algorithm
    label: Algorithm
    dtype: string
    default: lcgnet-x
    options: [lcgnet-x, lcgnet-v, lcgnet-s, lmmse, wl-lmmse, zf, cg, ep, sphere, ml, detnet]
    option_labels: [LcgNet-X, LcgNetV, LcgNetS, LMMSE, Widely linear LMMSE, Zero forcing,
        Conjugate gradient, Expectation propagation, Sphere decoder, Maximum likelihood, DetNet]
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
-   id: show_estimates
    label: Estimate Ports
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Hide, Show]
    hide: part
-   id: show_channels
    label: Channel Port
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Hide, Show]
    hide: part
-   id: noise_var
    label: Noise Variance
    dtype: raw
    default: None
    hide: ${ 'part' if noise_var is None else 'none' }
-   id: max_offset
    label: Largest Offset (bins)
    dtype: real
    default: '0.5'
    hide: part
-   id: rounds
    label: Refinement Rounds
    dtype: int
    default: '6'
    hide: part
-   id: threads
    label: Detector Threads
    dtype: int
    default: '1'
    hide: part

inputs:
-   label: in
    dtype: complex
    multiplicity: ${ num_rx }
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
            threads=${threads})
    callbacks:
    - set_algorithm(${algorithm})
    - set_model(${model})
    - set_noise_var(${str(noise_var) or None})

documentation: |-
    Decodes multi-user OFDM frames from one complex stream for each antenna, as a UHD or Soapy source gives them. A frame with a gap or an overflow in it is dropped and counted.

    Inputs
    in: the antennas, sampled together, in any scale.
    control (optional): a dictionary or pair that sets algorithm, model or noise_var.

    Outputs, all optional
    user: each user's bits (one a byte), LLRs (positive for a 1) or decided symbols, by frame, OFDM symbol and ascending FFT bin. Each frame's first value has the tags frame_start and quality.
    est: each user's symbols before the decision, for a constellation sink.
    H: the channel that the detector sees for each vector, for the Channel Recorder.
    counts: the totals of frames and dropped.
    quality: for each frame, each user's sinr_db, evm_db, distortion_db and frequency_offset.

    Parameters
    Frame File: the frame's description in TOML. Empty is the default frame, for any number of users.
    Users: must be the frame's.
    Model: a model file or a bundled name. Empty picks the bundled model that fits.
    Largest Offset: the frequency offset to search, in FFT bins. Each further bin slows the search.
    Refinement Rounds: how often the channel and phases are refitted to the decisions.
    Noise Variance: the noise power in one input sample. None estimates it for each antenna.

    Algorithm, model and noise variance can change while the flowgraph runs. A bad value is logged, and the old one stays.

file_format: 1
