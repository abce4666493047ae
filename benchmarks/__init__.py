"""Speed and memory. Run them with ``make bench``, on an idle machine."""

import sys
from pathlib import Path

# So that a checkout runs these with nothing installed.
sys.path.append(str(Path(__file__).parents[1] / "extras"))
