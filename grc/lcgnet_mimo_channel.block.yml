# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_mimo_channel
label: MIMO Channel
category: '[LcgNet]'
flags: [python]

parameters:
-   id: channel
    label: Channel
    dtype: enum
    options: [rayleigh, kronecker, tdl-a, file, awgn]
    option_labels: [Rayleigh, Kronecker, TDL-A, File, AWGN]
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
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '10'
-   id: correlation
    label: Correlation
    dtype: complex
    default: '0.5'
    hide: ${ 'none' if channel in ('kronecker', 'tdl-a') else 'all' }
-   id: delay_spread
    label: Delay Spread (s)
    dtype: real
    default: '30e-9'
    hide: ${ 'part' if channel == 'tdl-a' else 'all' }
-   id: doppler
    label: Doppler (Hz)
    dtype: real
    default: '5'
    hide: ${ 'part' if channel == 'tdl-a' else 'all' }
-   id: sample_rate
    label: Bandwidth (Hz)
    dtype: real
    default: '30.72e6'
    hide: ${ 'part' if channel == 'tdl-a' else 'all' }
-   id: subcarriers
    label: Subcarriers
    dtype: int
    default: '16'
    hide: ${ 'part' if channel == 'tdl-a' else 'all' }
-   id: interval
    label: Interval (s)
    dtype: real
    default: '0.08'
    hide: ${ 'part' if channel == 'tdl-a' else 'all' }
-   id: path
    label: File
    dtype: file_open
    default: ''
    hide: ${ 'none' if channel == 'file' else 'all' }
-   id: estimation_error_db
    label: Estimation Error (dB)
    dtype: raw
    default: None
    hide: ${ 'part' if estimation_error_db is None else 'none' }
-   id: symbol_energy
    label: Symbol Energy
    dtype: real
    default: '1'
    hide: ${ 'part' if symbol_energy == 1 else 'none' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
-   id: options
    label: Other Options
    dtype: raw
    default: '{}'
    hide: part

inputs:
-   label: symbols
    dtype: complex
    vlen: ${ vectors_per_channel * num_tx }
-   domain: message
    id: snr_db
    optional: true

outputs:
-   label: y
    dtype: complex
    vlen: ${ vectors_per_channel * num_rx }
-   label: H
    dtype: complex
    vlen: ${ num_rx * num_tx }
-   label: noise_var
    dtype: float
    optional: true

asserts:
- ${ 1 <= num_tx <= num_rx }
- ${ vectors_per_channel >= 1 }
- ${ channel not in ('kronecker', 'tdl-a') or abs(correlation) <= 1 }
- ${ channel != 'file' or path != '' }
- ${ symbol_energy > 0 }
- ${ seed >= 0 }
- ${ isinstance(options, dict) }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.mimo_channel(
            num_tx=${num_tx},
            num_rx=${num_rx},
            snr_db=${snr_db},
            vectors_per_channel=${vectors_per_channel},
            channel='${channel}',
            seed=${seed},
            estimation_error_db=${str(estimation_error_db) or None},
            symbol_energy=${symbol_energy},
        % if channel() in ('kronecker', 'tdl-a'):
            correlation=${correlation},
        % endif
        % if channel() == 'tdl-a':
            delay_spread=${delay_spread},
            doppler=${doppler},
            sample_rate=${sample_rate},
            subcarriers=${subcarriers},
            interval=${interval},
        % elif channel() == 'file':
            path=${path},
        % endif
            **${options})
    callbacks:
    - set_snr_db(${snr_db})

documentation: |-
    Sends the symbols of Nt users to Nr antennas through y = H s + n, with a new H for each item. The same seed gives the same channels and noise.

    Input, for K vectors per channel
    symbols: K*Nt points.
    snr_db (optional): messages with a new SNR, such as from QT GUI BER Curves. The first item at that SNR gets an snr_db tag on y.

    Outputs
    y: K*Nr samples.
    H: Nr*Nt values of variance 1/Nr, one antenna's row after another.
    noise_var (optional): (Nt/Nr) * 10^(-SNR/10) * symbol energy, for the detector's noise variance input.

    Channels
    Rayleigh: independent entries.
    Kronecker: neighbouring antennas, and neighbouring users, have the given correlation.
    TDL-A: 3GPP's delay line. Items run through the subcarriers, and then time moves on by the interval.
    File: stored matrices, over and over, each scaled to a squared norm of Nt.
    AWGN: no fading. H has orthonormal columns, so the users do not interfere.

    Parameters
    SNR: received signal power over noise power. It can change while the flowgraph runs.
    Estimation Error: the power of the error on the H output, relative to H, such as -20. None gives the true H.
    Symbol Energy: the input's mean energy. It is 1 for the named constellations.
    Other Options: a dictionary, such as {'variable': 'H', 'axes': 'rx,tx,count'} for a file.

file_format: 1
