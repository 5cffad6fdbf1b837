# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks' logger."""

import logging

log = logging.getLogger("gnuradio.lcgnet")
