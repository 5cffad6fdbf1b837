# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_channel_tracker
label: Channel Tracker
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
-   id: rounds
    label: Refinement Rounds
    category: Advanced
    dtype: int
    default: '6'
    hide: part
-   id: noise_var
    label: Noise Variance
    category: Advanced
    dtype: raw
    default: None
    hide: ${ 'part' if noise_var is None else 'none' }

inputs:
-   label: bins
    dtype: complex
    vlen: ${ num_rx }
-   label: H
    dtype: complex
    vlen: ${ num_rx * num_tx }
-   label: noise
    dtype: float
    vlen: ${ num_rx }

outputs:
-   label: y
    dtype: complex
    vlen: ${ num_rx }
-   label: H
    dtype: complex
    vlen: ${ num_rx * num_tx }
-   domain: message
    id: quality
    optional: true

asserts:
- ${ 1 <= num_tx <= num_rx }
- ${ noise_var is None or noise_var >= 0 }
- ${ rounds >= 0 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.channel_tracker(${frame}, ${num_rx}, ${rounds}, ${str(noise_var) or None}, num_tx=${num_tx})
    callbacks:
    - set_noise_var(${str(noise_var) or None})

documentation: |-
    A stage of the receiver: follows each user's phase, and refits the channel, noise and distortion to the data.

    Outputs
    y: whitened, as H is, so give the MIMO Detector a noise variance of 1.
    quality: as on the receiver.

file_format: 1
