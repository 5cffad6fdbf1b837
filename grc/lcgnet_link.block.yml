# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_link
label: MIMO Link
category: '[LcgNet]'
flags: [show_id, python]

parameters:
-   id: num_tx
    label: Users
    dtype: int
    default: '32'
-   id: num_rx
    label: Antennas
    dtype: int
    default: '64'
-   id: constellation
    label: Constellation
    dtype: raw
    default: "'qpsk'"
    options: ["'bpsk'", "'qpsk'", "'16qam'", "'64qam'", "'256qam'"]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
-   id: vectors_per_channel
    label: Vectors per Channel
    dtype: int
    default: '1'
    hide: ${ 'part' if vectors_per_channel == 1 else 'none' }

# What lcgnet.link returns. GRC's interpreter may not be able to import it.
value: >-
    ${ (lambda m, users, **given: dict(given, num_tx=users, bits_per_symbol=m,
    bits_per_vector=sum(m) if isinstance(m, list) else users * m,
    bits_per_item=given['vectors_per_channel'] * (sum(m) if isinstance(m, list) else users * m)))(
    (lambda width, c, each: list(map(width, c)) if each else width(c))(
    lambda c: {'bpsk': 1, 'qpsk': 2, '16qam': 4, '64qam': 6, '256qam': 8}[c.strip().lower().replace('-', '')]
    if isinstance(c, str) else c.bits_per_symbol() if hasattr(c, 'points') else len(c).bit_length() - 1,
    constellation, isinstance(constellation, (list, tuple)) and (hasattr(constellation[0], '__len__') or hasattr(constellation[0], 'points'))),
    num_tx, num_rx=num_rx, constellation=constellation, vectors_per_channel=vectors_per_channel) }

asserts:
- ${ id == 'lcgnet_link_0' }
- ${ 1 <= num_tx <= num_rx }
- ${ vectors_per_channel >= 1 }
- ${ not isinstance(constellation, list) or not isinstance(constellation[0], str) or len(constellation) == num_tx }

templates:
    imports: from gnuradio import lcgnet
    # No keywords: GRC would take them for the variables of those names.
    var_make: self.${id} = ${id} = lcgnet.link(${num_tx}, ${num_rx}, ${constellation}, ${vectors_per_channel})

documentation: |-
    The link's size, in one place. Every field that says From Link follows it. Keep the ID, by which the blocks find it.

    For other blocks it is a dictionary: lcgnet_link_0['num_tx'], and likewise num_rx, constellation, vectors_per_channel, bits_per_symbol, bits_per_vector and bits_per_item.

    Parameters
    Constellation: one from the list, a Constellation Object's ID, a list of points, or a list of these with one for each user, such as ['qpsk', '16qam'].
    Vectors per Channel: how many vectors share one H, and make one item.

file_format: 1
