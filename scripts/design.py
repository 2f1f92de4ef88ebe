"""A max-min Latin hypercube."""

from nirom.study.job import read, running
from nirom.study.offline import design_dataset

with running(snakemake) as job:
    job.write(design_dataset(read(job.input.basis), job.params.points, job.rng(job.wildcards.set)))
