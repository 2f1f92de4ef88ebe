"""A steady program: the solution of -u'' + m^2 u = q with cold ends, at 21 points. It fails for m > 9."""

import math
import sys
from pathlib import Path

header, row = Path(sys.argv[1]).read_text().splitlines()
t, dt, m, q = map(float, row.split())
assert (header, t, dt) == ("solve 1 2 0", 0, 0)
state = [q / m**2 * (1 - math.cosh(m * (k / 20 - 0.5)) / math.cosh(m / 2)) for k in range(21)]
Path(sys.argv[2]).write_text(" ".join(map(repr, state if m <= 9 else [math.nan] * 21)))
