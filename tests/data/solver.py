"""An external simulator of x' = -k (1, 2, 5) x, for the tests. Its first argument is a fault to show."""

import math
import os
import sys
import time
from pathlib import Path

fault, request, reply = sys.argv[1], Path(sys.argv[-2]), Path(sys.argv[-1])
RATES = (1, 2, 5)
START = 10 if fault == "late" else 0

if request.suffix == ".nc":
    import xarray as xr

    given = xr.load_dataset(request)
    states = given.state.values.tolist() if "state" in given else [[]] * given.sizes["row"]
    task = given.attrs["task"]
    rows = [
        [t, dt, k, *x]
        for t, dt, (k,), x in zip(given.time.values, given["dt"].values, given.mu.values, states, strict=True)
    ]
else:
    header, *lines = request.read_text().splitlines()
    task, rows = header.split()[0], [list(map(float, line.split())) for line in lines]


def answer(t, dt, k, *x):
    if task == "velocity":
        return [-k * rate * value for rate, value in zip(RATES, x, strict=True)]
    start, span = (x, dt) if task == "step" else ([k if fault == "varies" else 1.0] * 3, t - START)
    return [value * math.exp(-k * rate * span) for rate, value in zip(RATES, start, strict=True)]


answers = [answer(*row) for row in rows]
print("the last words of the solver", file=sys.stderr, flush=True)
if len(rows) > 1:
    if fault == "crash" or (
        fault == "tripped" and task == "solve" and Path(os.environ["TRIP_WIRE"]).exists()
    ):
        sys.exit(3)
    if fault == "hang" or (fault == "corner" and task == "solve" and rows[0][2] == 2):
        time.sleep(60)
    if fault == "short":
        answers.pop()
    if fault == "nan" or (fault == "holes" and task == "velocity" and len(rows) > 100):
        answers[1][0] = math.nan
    if fault == "silent":
        sys.exit(0)
if fault == "picky" and task == "velocity" and any(row[-1] < 0 for row in rows):
    sys.exit("negative concentration")
if request.suffix == ".nc":
    xr.Dataset({"reply": (("row", "dof"), answers)}).to_netcdf(reply)
else:  # wrapped lines and D exponents, as from Fortran
    reply.write_text("\n".join(f"{value:.17E}".replace("E", "D") for row in answers for value in row))
