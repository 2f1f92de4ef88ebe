"""The full run at the test parameter."""

from nirom.study.full_runs import reference_run
from nirom.study.job import running

with running(snakemake) as job:
    job.write(reference_run(job.problem, job.test, job.wildcards.scheme, job.params.steps))
