# The study: `snakemake --cores N`. config/README.md has the settings, results/README.md the outputs.

from snakemake.utils import min_version

min_version("9.10")


configfile: f"{workflow.basedir}/config/config.yaml"


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/common_resources.smk"
include: "workflow/rules/common_rounds.smk"
include: "workflow/rules/targets.smk"
include: "workflow/rules/full_model.smk"
include: "workflow/rules/reduction.smk"
include: "workflow/rules/regression.smk"
include: "workflow/rules/online.smk"
include: "workflow/rules/accuracy.smk"
include: "workflow/rules/rounds.smk"
include: "workflow/rules/gallery.smk"
include: "workflow/rules/answers.smk"
include: "workflow/rules/presentation.smk"


rule all:
    default_target: True
    input:
        result("report.html"),
        result("tables/tables.md"),


onstart:
    place_results_map()
