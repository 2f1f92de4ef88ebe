"""The model that `nirom.fit` finds for the problem's tolerance, from all of it or from its runs alone."""

from nirom.io import storage
from nirom.study.accuracy import fitting
from nirom.study.job import running
from nirom.study.rounds import MODEL
from nirom.surrogate import contents_of, load

with running(snakemake) as job:
    rom = load(f"{job.input.rounds}/{MODEL}") if job.input.rounds else fitting(job.problem, job.params)()
    print(rom)
    storage.write(contents_of(rom), job.output[0], job.provenance())
