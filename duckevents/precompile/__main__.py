"""`python -m duckevents.precompile FOLDER` fills a folder with the kernels to ship. `make wheel` runs it."""

import sys
from pathlib import Path

from duckevents.precompile.shipping import ship

ship(Path(sys.argv[1]))
