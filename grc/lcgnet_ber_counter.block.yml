id: lcgnet_ber_counter
label: BER Counter
category: '[LcgNet]'
flags: [python]

parameters:
-   id: vlen
    label: Bits per Item
    dtype: int
    default: '64'
-   id: window
    label: Window (items)
    dtype: int
    default: '0'
    hide: ${ 'none' if window else 'part' }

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

asserts:
- ${ vlen >= 1 }
- ${ window >= 0 }

templates:
    imports: from gnuradio import lcgnet
    make: lcgnet.ber_counter(vlen=${vlen}, window=${window} or None)

documentation: |-
    Counts the bits that differ between two streams of one bit a byte.

    Output
    ber (optional): one float for each item, for a number sink or a time sink.

    Parameters
    Bits per Item: vectors per channel * users * bits a symbol, behind a MIMO Detector.
    Window: the output covers this many of the latest items. 0 covers the whole stream.

    A Python Snippet or a Function Probe can read the totals: bits(), bit_errors() and ber().

file_format: 1
