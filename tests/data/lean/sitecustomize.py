"""Python runs this first in each process that a test starts. See `lean_children` in conftest.py."""

import gc
import sys

# Dask is installed only to test it as an executor, and xarray would import all of it to write one file.
sys.modules["dask"] = sys.modules["distributed"] = None
# Imports make many objects and next to no garbage.
gc.set_threshold(100_000)
