"""A row for each problem, integrator and model."""

from nirom.study.job import by_scheme, read, read_all, running
from nirom.study.summary import as_table, problem_rows, summary_dataset, write_table

with running(snakemake) as job:
    rows = []
    for name in job.params.problems:
        runs = by_scheme(job.input[f"references_{name}"]), read_all(job.input[f"trajectories_{name}"])
        timing, unseen = read(job.input[f"timing_{name}"]), read(job.input[f"unseen_{name}"])
        rows += problem_rows(name, *runs, timing, unseen)
    summary = summary_dataset(rows)
    job.write(summary, job.output.netcdf)
    write_table(as_table(summary), job.output.csv)
