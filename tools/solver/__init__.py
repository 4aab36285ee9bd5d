"""Benchmarks of the MPC's solver. docs/performance.md gives the method."""

import os

# Before NumPy loads. On small problems its threads only slow SLSQP down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
