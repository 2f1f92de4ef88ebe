"""The model that `nirom.fit` finds for the problem's tolerance."""

from nirom.io import storage
from nirom.study.accuracy import fit_ours
from nirom.study.job import running
from nirom.surrogate import contents_of

with running(snakemake) as job:
    rom = fit_ours(job.problem, job.params.problem, job.params.seed, tolerance=job.params.tolerance)
    print(rom)
    storage.write(contents_of(rom), job.output[0], job.provenance())
