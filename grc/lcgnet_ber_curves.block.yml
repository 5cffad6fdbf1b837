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
    default: &vlen vars().get('lcgnet_link_0', {}).get('bits_per_item', 64)
    options: [*vlen]
    option_labels: [From Link]
    hide: part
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
    category: Advanced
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
    Steps a MIMO Channel through the SNRs, and draws each detector's BER with 95% confidence intervals. An arrow is an upper bound. curves() returns the counts.

    Outputs
    snr_db: connect it to the channel's snr_db, whose tags must reach this block.

    Parameters
    Detectors: a name for each bits input.
    Errors per Point: an SNR is skipped once every detector has made this many, until all SNRs have.

file_format: 1
