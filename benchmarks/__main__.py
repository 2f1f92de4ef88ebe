"""python -m benchmarks [PART ...]: print each part's tables as Markdown. Run nothing else meanwhile."""

import os
import platform
import sys
import warnings
from importlib import import_module

PARTS = (
    "rivals",
    "from_runs",
    "large",
    "online",
    "batch",
    "peak",
    "start",
    "process",
    "outputs",
    "large_front",
    "offline",
    "accuracy",
    "fronts",
    "bounded",
    "driven",
    "memory",
    "explorer",
    "steady",
    "peaks",
    "cases",
    "answers",
    "ablation",
)

os.environ["OMP_NUM_THREADS"] = "1"  # before NumPy loads its BLAS
os.environ["NIROM_COMPILE"] = "always"  # compiling is off the clock, but in the part `start`
warnings.simplefilter("ignore")
chosen = sys.argv[1:] or PARTS
if unknown := set(chosen) - set(PARTS):
    sys.exit(f"Unknown part {', '.join(unknown)}. Valid choices: {', '.join(PARTS)}.")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
for part in chosen:
    for table in import_module(f"benchmarks.{part}").run():
        print(table.markdown(), flush=True)
