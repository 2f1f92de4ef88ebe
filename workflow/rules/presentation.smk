# The summary, tables, figures and report.


rule summary:
    input:
        **by_problem(
            PAPER,
            references=each(REFERENCE, scheme=SCHEMES),
            trajectories=ALL_TRAJECTORIES,
            timing=TIMING,
            unseen=BY_INTEGRATOR,
            from_runs=FROM_RUNS,
        ),
    output:
        netcdf=SUMMARY,
        csv=report(
            result("summary.csv"),
            caption="../report/summary.rst",
            category="Tables",
            labels={"table": "summary"},
        ),
    log:
        log_file("summary"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(400, runs=2),
        runtime=minutes(5),
    params:
        problems=PAPER,
        code=code("summary"),
    script:
        "../../scripts/summary.py"


rule tables:
    input:
        summary=SUMMARY,
        paper=str(PACKAGE / "study" / "paper_tables.csv"),
    output:
        comparison=report(
            result("tables/comparison.csv"),
            caption="../report/comparison.rst",
            category="Tables",
            labels={"table": "ours beside the paper"},
        ),
        complexity=report(
            result("tables/complexity.csv"),
            caption="../report/complexity.rst",
            category="Tables",
            labels={"table": "cost of one evaluation"},
        ),
        markdown=result("tables/tables.md"),
    log:
        log_file("tables"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(400),
        runtime=minutes(5),
    params:
        titles=TITLES,
        code=code("tables"),
    script:
        "../../scripts/tables.py"


for kind, (category, data, _) in FIGURES.items():

    rule:
        name:
            f"figure_{kind}"
        input:
            data=data,
        output:
            report(
                result(f"figures/{{problem}}/{kind}.png"),
                caption=f"../report/{kind}.rst",
                category=category,
                labels={"problem": "{problem}", "figure": kind.replace("_", " ")},
            ),
            result(f"figures/{{problem}}/{kind}.pdf"),
        log:
            log_file(f"{{problem}}/figure_{kind}"),
        localrule: True
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory(500, runs=1),
            runtime=minutes(10),
        params:
            kind=kind,
            options=figure_options,
            code=code("figure"),
        script:
            "../../scripts/figure.py"


rule report_page:
    input:
        **by_problem(
            PAPER,
            sweeps=each(SWEEP, model=MODELS),
            designs=each(DESIGN, set=SETS),
            bound=BOUND,
            from_runs=FROM_RUNS,
        ),
        **by_problem(ACCURACY, tolerance=TOLERANCE),
        **by_problem(GALLERY, errors=TOLERANCE, speed=SPEED_UP),
        gallery=GALLERY_FILES[:1] if GALLERY else [],
        answers=answer_files(ANSWER),
        answer_figures=answer_files(ANSWER_FIGURES[0]),
        summary=SUMMARY,
        figures=figure_files(*FIGURES),
        texts=sorted(map(str, (HOME / "workflow" / "report").iterdir())),
    output:
        result("report.html"),
    log:
        log_file("report_page"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(400),
        runtime=minutes(5),
    params:
        config=SETTINGS,
        titles=TITLES,
        code=code("report_page"),
    script:
        "../../scripts/report_page.py"
