# SPDX-License-Identifier: GPL-3.0-or-later
id: lcgnet_receiver_view
label: QT GUI OFDM Receiver View
category: '[LcgNet]/OFDM'
flags: [python, need_qt_gui]

parameters:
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
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: message
    id: status

asserts:
- ${ 1 <= num_tx <= num_rx }

templates:
    imports: from gnuradio import lcgnet
    make: |-
        <% window = 'self._%s_win' % id %>\
        lcgnet.receiver_view(${num_tx}, ${num_rx})
        ${window} = self.${id}.widget()
        ${gui_hint() % window}

documentation: |-
    Shows each user's constellation and EVM, each antenna's level, the frames decoded, dropped and shed, and the share of real time that the receiver uses. The first 16 users have a constellation.

file_format: 1
