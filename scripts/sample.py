"""The reduced velocity at the points of a design."""

from nirom.study.job import read, running
from nirom.study.offline import samples_dataset

with running(snakemake) as job:
    job.write(samples_dataset(job.problem, read(job.input.basis), read(job.input.design)))
