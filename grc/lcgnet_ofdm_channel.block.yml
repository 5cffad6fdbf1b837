# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_ofdm_channel
label: Multi-User TDL-A Channel
category: '[LcgNet]/OFDM'
flags: [python]

parameters:
-   id: num_tx
    label: Users
    dtype: int
    default: '2'
-   id: num_rx
    label: Antennas
    dtype: int
    default: '8'
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '20'
-   id: delay_spread
    label: Delay Spread (samples)
    dtype: real
    default: '1'
-   id: frequency_offsets
    label: Frequency Offsets
    dtype: raw
    default: '0'
-   id: delays
    label: Delays (samples)
    dtype: raw
    default: '0'
-   id: correlation
    label: Correlation
    dtype: real
    default: '0'
    hide: part
-   id: hold
    label: New Paths Every (samples)
    dtype: int
    default: '0'
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: in
    dtype: complex
    multiplicity: ${ num_tx }

outputs:
-   label: out
    dtype: complex
    multiplicity: ${ num_rx }

asserts:
- ${ 1 <= num_tx <= num_rx }
- ${ delay_spread >= 0 }
- ${ hold >= 0 }
- ${ seed >= 0 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.ofdm_channel(
            ${num_tx}, ${num_rx}, ${snr_db},
            delay_spread=${delay_spread},
            frequency_offsets=${frequency_offsets},
            delays=${delays},
            correlation=${correlation},
            hold=${hold} or None,
            seed=${seed})
    callbacks:
    - set_snr_db(${snr_db})

documentation: |-
    Carries each user's samples to each antenna over 3GPP's TDL-A multipath, and adds noise.

    Parameters
    SNR: all users' power over the noise at one antenna, on a bin with unit-energy symbols. It can change while the flowgraph runs.
    Delay Spread: the RMS delay.
    Frequency Offsets: in cycles a sample; one number, or a list with one for each user.
    Delays: one number, or a list with one for each user. Everything arrives a further 8 samples late.
    Correlation: between neighbouring antennas, and between neighbouring users.
    New Paths Every: a frame's length with its gap gives each frame a new channel. 0 keeps the first.

file_format: 1
