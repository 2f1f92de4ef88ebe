"""Full runs at parameters that no fit sees."""

from nirom.study.full_runs import unseen_runs
from nirom.study.job import running

with running(snakemake) as job:
    job.write(unseen_runs(job.problem, job.params.total, job.params.share, job.rng("unseen")))
