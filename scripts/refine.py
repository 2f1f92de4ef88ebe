"""The paper's SINDy model refined on whole paths, and its learning curve."""

from nirom.io import storage
from nirom.study.job import read, running
from nirom.study.offline import as_samples
from nirom.study.refinement import refinement

with running(snakemake) as job:
    given = read(job.input.basis), as_samples(read(job.input.samples)), job.input.unseen
    contents, curve = refinement(job.problem, *given, job.params.sizes, job.params.seed)
    storage.write(contents, job.output.model, job.provenance())
    job.write(curve, job.output.curve)
