"""One of the full runs behind the basis."""

from nirom.study.full_runs import corner_run
from nirom.study.job import running

with running(snakemake) as job:
    index = int(job.wildcards.index)
    job.write(corner_run(job.problem, job.params.problem, index, job.params.steps, job.rng("corners")))
