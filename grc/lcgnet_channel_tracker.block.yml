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
    default: '2'
-   id: num_rx
    label: Antennas
    dtype: int
    default: '8'
-   id: rounds
    label: Refinement Rounds
    dtype: int
    default: '6'
    hide: part
-   id: noise_var
    label: Noise Variance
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
    Tracks each user's phase and clock, and refines the channel, the noise and the transmitters' distortion from the data. Its inputs are the demodulator's output and the Channel Estimator's two.

    Outputs
    y, H: for each data symbol and bin, whitened. Give them to a MIMO Detector with a noise variance of 1.
    quality (optional): for each frame, each user's sinr_db, evm_db, distortion_db and frequency_offset.

    Parameters
    Frame File: the frame's description in TOML. Empty is the default frame, for any number of users.
    Users: must be the frame's.
    Refinement Rounds: how often the channel and phases are refitted to the decisions.
    Noise Variance: the noise power in one input sample. None estimates it for each antenna.

file_format: 1
