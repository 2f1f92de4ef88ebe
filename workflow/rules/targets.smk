# Named targets. Each stops at a stage.


wildcard_constraints:
    problem="|".join(CASES),
    scheme="|".join(SCHEMES),
    set="|".join(SETS),
    index=r"\d+",
    modes=r"\d+",
    fit="|".join(FITTED),
    question="|".join(QUESTIONS),
    round=r"\d+",
    order="[0-9a-f]+",


rule paper:
    input:
        [
            file
            for file in figure_files(*FIGURES)
            if Path(file).parent.name in PAPER and Path(file).stem != "modes"
        ],
        expand(BOUND, problem=PAPER),
        result("tables/tables.md"),


rule verification:
    input:
        figure_files("verification"),


rule bases:
    input:
        figure_files("singular_values"),


rule samples:
    input:
        expand(SAMPLES, problem=PAPER, set=SETS),


rule sweeps:
    input:
        figure_files("sweeps", "bars"),


rule learning:
    input:
        figure_files("learning"),


rule errors:
    input:
        figure_files("errors"),


rule bounds:
    input:
        expand(BOUND, problem=PAPER),


rule pareto:
    input:
        figure_files("pareto"),


rule accuracy:
    input:
        figure_files("modes"),
        expand(TOLERANCE, problem=ACCURACY),


rule answers:
    input:
        answer_files(ANSWER_FIGURES[0]),
