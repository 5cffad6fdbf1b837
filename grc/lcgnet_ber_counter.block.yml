# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_ber_counter
label: BER Counter
category: '[LcgNet]'
flags: [python]

parameters:
-   id: packed
    label: Format
    dtype: enum
    options: ['False', 'True']
    option_labels: [One bit a byte, Packed]
    hide: ${ 'none' if packed == 'True' else 'part' }
-   id: vlen
    label: Bytes per Item
    dtype: int
    default: '64'
-   id: window
    label: Window (items)
    dtype: int
    default: '0'
    hide: ${ 'none' if window else 'part' }
-   id: num_tx
    label: Users
    dtype: int
    default: '1'
    hide: ${ 'part' if num_tx == 1 else 'none' }
-   id: bits_per_symbol
    label: Bits per Symbol
    dtype: int
    default: '1'
    hide: ${ 'part' if num_tx == 1 else 'none' }
-   id: max_delay
    label: Max Delay (bits)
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
- ${ num_tx >= 1 and bits_per_symbol >= 1 }
- ${ vlen * (8 if packed == 'True' else 1) % (num_tx * bits_per_symbol) == 0 }
- ${ max_delay >= 0 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        lcgnet.ber_counter(
            vlen=${vlen},
            window=${window} or None,
            packed=${packed},
            num_tx=${num_tx},
            bits_per_symbol=${bits_per_symbol},
            max_delay=${max_delay})

documentation: |-
    Counts the bits that differ between two streams.

    Outputs
    ber (optional): one float for each item, for a number sink or a time sink.
    users (optional): the same for each user, for a vector sink. To use it, connect ber too.

    Parameters
    Format: packed bytes hold eight bits, the most significant first.
    Bytes per Item: vectors per channel * users * bits a symbol, behind a MIMO Detector.
    Window: the output covers this many of the latest items. 0 covers the whole stream.
    Users, Bits per Symbol: the bits go to the users in turn, a symbol at a time.
    Max Delay: find by how many bits the received stream lags or leads, up to this many. The outputs are 0.5 until then. 0 takes the streams as aligned.

    A Python Snippet or a Function Probe can read the totals: bits(), bit_errors(), ber(), user_bit_errors(), user_ber() and delay().

file_format: 1
