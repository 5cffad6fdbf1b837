# SPDX-License-Identifier: GPL-3.0-or-later
"""Print the folder for Python modules, relative to the prefix given as the argument."""

import site
import sys
from pathlib import Path

prefix = Path(sys.argv[1])
searched = [Path(folder) for folder in (*site.getsitepackages(), site.getusersitepackages())]
under_prefix = [
    folder.relative_to(prefix)
    for folder in searched
    if folder.is_relative_to(prefix) and folder.relative_to(prefix).parts[0].lower()[:3] == "lib"
]
default = Path("lib", "python{}.{}".format(*sys.version_info), "site-packages")
print((under_prefix or [default])[0].as_posix())
