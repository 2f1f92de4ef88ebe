"""The gallery's table and figure."""

from nirom.io.writing import write_text
from nirom.study.figures.overview import overview
from nirom.study.figures.style import save
from nirom.study.job import read_all, running
from nirom.study.tables import gallery_table

with running(snakemake) as job:
    rows = list(zip(job.params.titles, read_all(job.input.errors), read_all(job.input.speeds), strict=True))
    save(overview(rows), job.output[:2])
    write_text(gallery_table(rows).markdown(), job.output[2])
