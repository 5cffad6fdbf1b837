# SPDX-License-Identifier: GPL-3.0-or-later
"""`python -m lcgnet`, the same as the `lcgnet` command."""

import sys

from lcgnet.cli import main

if __name__ == "__main__":
    sys.exit(main())
