# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_ber_counter
label: BER Counter
category: '[LcgNet]'
flags: [python]

parameters:
-   id: packed
    label: Format
    category: Advanced
    dtype: enum
    options: ['False', 'True']
    option_labels: [One bit a byte, Packed]
    hide: ${ 'none' if packed == 'True' else 'part' }
-   id: vlen
    label: Item Length
    dtype: int
    default: &vlen vars().get('lcgnet_link_0', {}).get('bits_per_item', 64)
    options: [*vlen]
    option_labels: [From Link]
-   id: window
    label: Window (items)
    dtype: int
    default: '0'
    hide: ${ 'none' if window else 'part' }
-   id: num_tx
    label: Users
    dtype: int
    default: '1'
    options: ['1', "vars().get('lcgnet_link_0', {}).get('num_tx', 32)"]
    option_labels: [All as one, From Link]
    hide: ${ 'part' if num_tx == 1 else 'none' }
-   id: bits_per_symbol
    label: Bits per Symbol
    dtype: raw
    default: &bits_per_symbol vars().get('lcgnet_link_0', {}).get('bits_per_symbol', 1)
    options: [*bits_per_symbol]
    option_labels: [From Link]
    hide: ${ 'all' if num_tx == 1 else 'part' }
-   id: max_delay
    label: Max Delay (bits)
    category: Advanced
    dtype: int
    default: '0'
    hide: ${ 'none' if max_delay else 'part' }

inputs:
-   label: sent
    dtype: byte
    vlen: ${ vlen }
-   label: received
    dtype: byte
    vlen: ${ vlen }

outputs:
-   label: ber
    dtype: float
    optional: true
-   label: users
    dtype: float
    vlen: ${ num_tx }
    optional: true
    hide: ${ num_tx == 1 }

asserts:
- ${ vlen >= 1 }
- ${ window >= 0 }
- ${ num_tx >= 1 }
- ${ num_tx == 1 or vlen * (8 if packed == 'True' else 1) % (sum(bits_per_symbol) if hasattr(bits_per_symbol, '__len__') else num_tx * bits_per_symbol) == 0 }
- ${ max_delay >= 0 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.ber_counter(
            vlen=${vlen},
            window=${window} or None,
            packed=${packed},
            num_tx=${num_tx},
            bits_per_symbol=${bits_per_symbol} if ${num_tx} > 1 else 1,
            max_delay=${max_delay})

documentation: |-
    Counts the bits that differ, and warns if the symbols are right but labelled differently. A Python Snippet can read bits(), bit_errors(), ber(), user_ber() and delay().

    Outputs
    ber: the rate so far, at each item.
    users: the same for each user. Connect ber too.

    Parameters
    Item Length: 1 for an ordinary stream of bytes.
    Window (items): the outputs cover only the latest items. 0 covers all.
    Bits per Symbol: a number, or a list with one for each user.
    Max Delay (bits): find how far the received stream lags or leads. The outputs are 0.5 until then.

file_format: 1
