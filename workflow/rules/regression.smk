# Sweeps, learning curves, and the refinement of a regression on whole paths.


rule sweep:
    input:
        basis=BASIS,
        samples=each(SAMPLES, set=SETS),
        simulator=simulator,
    output:
        sweep=SWEEP,
        model=MODEL,
    log:
        log_file("{problem}/sweep_{model}"),
    wildcard_constraints:
        model="|".join(MODELS),
    group:
        sweep_group
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(500), minutes(SWEEP_SECONDS)),
    params:
        problem=spec,
        choices=model_choices,
        folds=SETTINGS["selection"]["folds"],
        seed=SEED,
        code=model_code("sweep"),
    script:
        "../../scripts/sweep.py"


rule learning_curve:
    input:
        sweep=SWEEP,
        samples=each(SAMPLES, set=SETS),
    output:
        LEARNING,
    log:
        log_file("{problem}/learning_curve_{model}"),
    wildcard_constraints:
        model="|".join(MODELS),
    group:
        "regression"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500),
        runtime=minutes(SWEEP_SECONDS / 4),
    params:
        sizes=SETTINGS["learning_sizes"],
        seed=SEED,
        code=model_code("learning_curve"),
    script:
        "../../scripts/learning_curve.py"


rule refine:
    input:
        basis=BASIS,
        samples=result("{problem}/samples/training.nc"),
        unseen=unseen_files,
        compiled=COMPILED,
        simulator=simulator,
    output:
        model=result("{problem}/models/refined.nc"),
        curve=result("{problem}/learning/refined.nc"),
    log:
        log_file("{problem}/refine"),
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(800, runs=REFINED_RUNS), minutes(60, runs=REFINED_RUNS)),
    params:
        problem=spec,
        sizes=SETTINGS["refinement_runs"],
        seed=SEED,
        code=code("refine", ["sindy"]),
    script:
        "../../scripts/refine.py"
