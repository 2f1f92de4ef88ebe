"""The figure of an answer, as PNG and PDF."""

from nirom.drawing.answer_plots import plot
from nirom.study.figures.style import save
from nirom.study.job import read, running

with running(snakemake) as job:
    save(plot(read(job.input[0])), job.output)
