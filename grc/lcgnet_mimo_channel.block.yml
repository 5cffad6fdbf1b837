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
    category: Advanced
    dtype: raw
    default: None
    hide: ${ 'part' if estimation_error_db is None else 'none' }
-   id: symbol_energy
    label: Symbol Energy
    category: Advanced
    dtype: real
    default: '1'
    hide: ${ 'part' if symbol_energy == 1 else 'none' }
-   id: seed
    label: Seed
    category: Advanced
    dtype: int
    default: '0'
    hide: part
-   id: options
    label: Other Options
    category: Advanced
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
    Sends symbols through y = H s + n, with a new H for each item. H has entries of variance 1/Nr.

    Inputs
    snr_db: messages that set the SNR. The first item at that SNR gets an snr_db tag on y.

    Outputs
    noise_var: (Nt/Nr) * 10^(-SNR/10) * symbol energy.

    Parameters
    Channel: TDL-A runs through the subcarriers, then moves on by the interval. File repeats stored matrices, each scaled to a squared norm of Nt. AWGN has orthonormal columns.
    Correlation: between neighbouring antennas, and neighbouring users.
    Estimation Error (dB): added to the H output, relative to H, such as -20.
    Symbol Energy: the input's mean energy. GNU Radio's QPSK object has 4.
    Other Options: a dictionary of tx_correlation and rx_correlation, or of a file's variable, axes and normalise.

file_format: 1
