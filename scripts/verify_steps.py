"""Time-step verification of one scheme."""

from nirom.study.full_runs import verify_steps
from nirom.study.job import running

with running(snakemake) as job:
    job.write(verify_steps(job.problem, job.test, job.wildcards.scheme, job.params.counts))
