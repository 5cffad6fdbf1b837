# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_pusch_transmitter
label: PUSCH Transmitter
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
-   id: idle
    label: Without a PDU
    dtype: enum
    default: random
    options: [random, silence, wait]
    option_labels: [Random bits, Silence, Wait]
-   id: slots
    label: Slots
    dtype: int
    default: '0'
    hide: ${ 'none' if slots else 'part' }
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    category: Advanced
    hide: part

inputs:
-   id: pdus
    domain: message
    optional: true
-   id: allocation
    domain: message
    optional: true

outputs:
-   label: layer
    dtype: complex
    multiplicity: ${ num_tx }
-   id: applied
    domain: message
    optional: true

asserts:
- ${ num_tx >= 1 }
- ${ slots >= 0 }
- ${ seed >= 0 }

templates:
    imports: from gnuradio import lcgnet
    make: lcgnet.pusch_transmitter(${uplink}, ${num_tx}, '${idle}', ${slots}, ${seed})

documentation: |-
    Sends the users of a 5G NR uplink, slot after slot.

    Inputs
    pdus: bytes for the user in the key `user`, split into transport blocks and padded with zeros.
    allocation: a dictionary of the description's keys to change.

    Outputs
    applied: each change with its first sample, for a PUSCH Receiver.

    Parameters
    Description: a TOML file. Empty is one user a layer, at 15.36 MS/s.
    Slots: 0 runs on.

file_format: 1
