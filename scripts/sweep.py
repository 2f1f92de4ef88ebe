"""The hyperparameter sweep of one model, and the model that it picks."""

from nirom.io import storage
from nirom.study.job import read, read_all, running
from nirom.study.offline import as_samples
from nirom.study.sweeps import as_model, sweep

with running(snakemake) as job:
    model, seed = job.wildcards.model, job.params.seed
    training, validation = map(as_samples, read_all(job.input.samples))
    scores, best = sweep(model, job.params.choices, training, validation, job.params.folds, seed)
    contents = as_model(job.problem, read(job.input.basis), model, best, len(training), seed)
    storage.write(contents, job.output.model, job.provenance())
    job.write(scores, job.output.sweep)
