# A folder of runs, and no simulator: `nirom fit` makes rom.nc. make_runs.py wrote the folder.
tolerance: 1e-3
problems:
  quench:
    snapshots: {table: runs/cases.csv, files: "runs/case_{case:02d}.csv"}
    outputs: {surface: 0, core: -1}
