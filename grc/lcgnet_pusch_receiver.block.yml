# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_pusch_receiver
label: PUSCH Receiver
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
    hide: ${ 'all' if uplink else 'none' }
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
-   id: shown
    label: Users Shown
    dtype: int
    default: '0'
    hide: part
-   id: algorithm
    label: Detector
    dtype: enum
    default: lcgnet-x
    options: [lcgnet-x, lmmse]
    option_labels: [LcgNet-X, LMMSE]
-   id: pass_failed
    label: Pass Failed Blocks
    dtype: bool
    default: 'False'
    hide: part
-   id: rounds
    label: Rounds
    dtype: int
    default: '8'
    category: Advanced
    hide: part
-   id: threads
    label: Threads
    dtype: int
    default: '1'
    category: Advanced
    hide: part
-   id: first_sample
    label: First Sample
    dtype: raw
    default: None
    category: Advanced
    hide: part
-   id: first_slot
    label: First Slot
    dtype: int
    default: '0'
    category: Advanced
    hide: part

inputs:
-   label: ant
    dtype: complex
    vlen: ${ num_rx if vector else 1 }
    multiplicity: ${ 1 if vector else num_rx }
-   id: allocation
    domain: message
    optional: true

outputs:
-   label: user
    dtype: complex
    multiplicity: ${ shown }
    hide: ${ not shown }
-   label: rate
    dtype: float
    multiplicity: ${ shown }
    hide: ${ not shown }
-   id: pdus
    domain: message
    optional: true

asserts:
- ${ 1 <= num_rx <= 256 }
- ${ 0 <= shown <= 64 }
- ${ 1 <= rounds <= 64 }
- ${ threads >= 1 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.pusch_receiver(
            ${uplink}, ${num_rx}, '${algorithm}', ${rounds}, ${threads},
            num_tx=${num_tx},
            vector=${vector},
            shown=${shown},
            pass_failed=${pass_failed},
            first_sample=${first_sample},
            first_slot=${first_slot})

documentation: |-
    Finds a 5G NR uplink's slots, and decodes each user's transport blocks.

    Inputs
    allocation: a dictionary of the description's keys to change.

    Outputs
    user: 256 equalised symbols a slot, for each user shown.
    rate: likewise, the throughput in Mb/s.
    pdus: one a block, with its user, slot, SNR and offsets.

    Parameters
    Detector: for the rounds after a failure.
    First Sample: where the slot numbered First Slot starts. None searches.

file_format: 1
