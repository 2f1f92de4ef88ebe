"""Fill the cache of compiled code once, so that later jobs do not race to."""

from nirom.io.writing import write_text
from nirom.runtime.warming import warm_up
from nirom.study.job import running

with running(snakemake) as job:
    warm_up("entries", "estimates", "splines", "window_lift")
    write_text("The online stage is compiled.\n", job.output[0])
