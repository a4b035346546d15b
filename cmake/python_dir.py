"""Prints where below a prefix this Python looks for packages, or else where that is usual."""

import site
import sys
from pathlib import Path

prefix = Path(sys.argv[1])
searched = (Path(folder) for folder in site.getsitepackages())
below = [folder.relative_to(prefix) for folder in searched if folder.is_relative_to(prefix)]
usual = "lib/python{}.{}/site-packages".format(*sys.version_info)
print(next((folder for folder in below if folder.parts[0].startswith("lib")), usual))
