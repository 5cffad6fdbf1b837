# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_ber_curves
label: QT GUI BER Curves
category: '[LcgNet]'
flags: [python]

parameters:
-   id: title
    label: Title
    dtype: string
    default: ''
    hide: part
-   id: vlen
    label: Bits per Item
    dtype: int
    default: '64'
-   id: labels
    label: Detectors
    dtype: raw
    default: "['LcgNet', 'LMMSE']"
-   id: snrs_db
    label: SNRs (dB)
    dtype: raw
    default: range(0, 11, 2)
-   id: errors
    label: Errors per Point
    dtype: int
    default: '200'
-   id: dwell
    label: Items per Step
    dtype: int
    default: '1000'
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   label: sent
    dtype: byte
    vlen: ${ vlen }
-   label: bits
    dtype: byte
    vlen: ${ vlen }
    multiplicity: ${ len(labels) }

outputs:
-   domain: message
    id: snr_db

asserts:
- ${ vlen >= 1 }
- ${ isinstance(labels, (list, tuple)) and len(set(labels)) == len(labels) >= 1 }
- ${ len(snrs_db) >= 1 }
- ${ errors >= 1 }
- ${ dwell >= 1 }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        <% window = 'self._%s_win' % id %>\
        lcgnet.ber_curves(
            vlen=${vlen},
            labels=${labels},
            snrs_db=${snrs_db},
            errors=${errors},
            dwell=${dwell})
        ${window} = self.${id}.widget(${title})
        ${gui_hint() % window}

documentation: |-
    Steps a MIMO Channel through a list of SNRs, and draws a live BER curve for each detector, with 95% confidence intervals. An arrow is an upper bound, where there has been no error.

    Inputs
    sent: the MIMO Symbol Source's bits.
    bits: one input for each detector. Give the detectors the channel's noise_var output.

    Output
    snr_db: connect it to the MIMO Channel's snr_db input. The channel's tags then tell which items had which SNR, so blocks in between must pass tags on.

    Parameters
    Bits per Item: vectors per channel * users * bits a symbol.
    Detectors: a list of names for the legend.
    Errors per Point: an SNR is skipped once every detector has made this many errors at it, until all SNRs have.
    Items per Step: the least number of items before the SNR moves on.

    A Python Snippet can read the counts from curves().

file_format: 1
