"""The learning curve of one model."""

from nirom.study.job import read, read_all, running
from nirom.study.offline import as_samples
from nirom.study.sweeps import learning_curve

with running(snakemake) as job:
    training, validation = map(as_samples, read_all(job.input.samples))
    job.write(learning_curve(read(job.input.sweep), training, validation, job.params.sizes, job.params.seed))
