# SPDX-License-Identifier: GPL-3.0-or-later
"""The one place that states the version. The builds read it from here."""

__version__ = "0.2.0"
