# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_pusch_channel
label: PUSCH Channel
category: '[LcgNet]/5G NR'
flags: [python]

parameters:
-   id: uplink
    label: Description
    dtype: file_open
    default: ''
-   id: num_tx
    label: Layers
    dtype: int
    default: &users vars().get('lcgnet_link_0', {}).get('num_tx', 4)
    options: [*users]
    option_labels: [From Link]
-   id: num_rx
    label: Antennas
    dtype: int
    default: &antennas vars().get('lcgnet_link_0', {}).get('num_rx', 8)
    options: [*antennas]
    option_labels: [From Link]
-   id: vector
    label: Antenna Ports
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [One each, One vector]
    hide: part
-   id: profile
    label: Profile
    dtype: enum
    default: tdlb100
    options: [tdla30, tdlb100, tdlc300]
    option_labels: [TDLA30, TDLB100, TDLC300]
-   id: doppler_hz
    label: Doppler (Hz)
    dtype: real
    default: '50'
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '15'
-   id: frequency_offsets_hz
    label: Frequency Offsets (Hz)
    dtype: raw
    default: '0'
    category: Advanced
    hide: part
-   id: timing_offsets_us
    label: Timing Offsets (us)
    dtype: raw
    default: '0'
    category: Advanced
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    category: Advanced
    hide: part

inputs:
-   label: layer
    dtype: complex
    multiplicity: ${ num_tx }

outputs:
-   label: ant
    dtype: complex
    vlen: ${ num_rx if vector else 1 }
    multiplicity: ${ 1 if vector else num_rx }

asserts:
- ${ num_tx >= 1 }
- ${ 1 <= num_rx <= 256 }
- ${ doppler_hz >= 0 }
- ${ seed >= 0 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.pusch_channel(
            ${uplink}, ${num_tx}, ${num_rx}, ${snr_db},
            vector=${vector},
            profile='${profile}',
            doppler_hz=${doppler_hz},
            frequency_offsets_hz=${frequency_offsets_hz},
            timing_offsets_us=${timing_offsets_us},
            seed=${seed})
    callbacks:
    - set_snr_db(${snr_db})

documentation: |-
    Carries each layer to each antenna over a fading channel of TS 38.104, and adds noise.

    Parameters
    SNR (dB): one user's power at one antenna, over the noise, on a data element.
    Frequency Offsets (Hz): one number, or one for each user.
    Timing Offsets (us): likewise.

file_format: 1
