"""A row for each problem, integrator and model."""

from nirom.study.job import by_scheme, read, read_all, running
from nirom.study.summary import as_table, problem_rows, summary_dataset, write_table
from nirom.study.trajectories import FROM_RUNS, OURS

with running(snakemake) as job:
    rows = []
    for name in job.params.problems:
        runs = by_scheme(job.input[f"references_{name}"]), read_all(job.input[f"trajectories_{name}"])
        unseen = {OURS: read(job.input[f"unseen_{name}"]), FROM_RUNS: read(job.input[f"from_runs_{name}"])}
        rows += problem_rows(name, *runs, read(job.input[f"timing_{name}"]), unseen)
    summary = summary_dataset(rows)
    job.write(summary, job.output.netcdf)
    write_table(as_table(summary), job.output.csv)
