# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_ofdm_channel
label: Multi-User TDL-A Channel
category: '[LcgNet]/OFDM'
flags: [python]

parameters:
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
    category: Advanced
    dtype: real
    default: '0'
    hide: part
-   id: hold
    label: New Paths Every (samples)
    category: Advanced
    dtype: int
    default: '0'
    hide: part
-   id: seed
    label: Seed
    category: Advanced
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: user
    dtype: complex
    multiplicity: ${ num_tx }

outputs:
-   label: ant
    dtype: complex
    vlen: ${ num_rx if vector else 1 }
    multiplicity: ${ 1 if vector else num_rx }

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
            vector=${vector},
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
    SNR (dB): all users' power over the noise at one antenna, on a used bin.
    Frequency Offsets: in cycles a sample; one number, or one for each user.
    Delays (samples): likewise. Everything arrives a further 8 samples late.
    New Paths Every (samples): 0 keeps the first channel.

file_format: 1
