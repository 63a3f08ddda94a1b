"""gpusaddle's benchmarks: `python -m benchmarks` lists them."""

import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]

# `python -m` puts the checkout first, where gpusaddle's source has no compiled kernels.
sys.path.sort(key=lambda entry: Path(entry).resolve() == CHECKOUT)
