# A folder of runs, and no simulator: `nirom fit` makes rom.nc. Paths are relative to this file.
tolerance: 1e-3
problems:
  quench:
    snapshots: {table: runs/cases.csv, files: "runs/case_{case:02d}.csv"}
    coordinates: {depth: {from: 0.03125, to: 0.96875, count: 16}}
    units: {state: K}
    outputs: {surface: 0, core: -1}
