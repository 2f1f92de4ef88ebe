"""The POD basis of the corner runs."""

from nirom.study.full_runs import size_from
from nirom.study.job import running
from nirom.study.offline import basis_dataset, open_runs

with running(snakemake) as job:
    size_from(job.problem, job.input.runs)
    job.write(basis_dataset(job.problem, open_runs(job.input.runs), job.params.modes))
