# The online stage: trajectories, their times and the error bound.


rule compile:
    output:
        COMPILED,
    log:
        log_file("compile"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(700),
        runtime=minutes(30),
    params:
        code=code("compile"),
    script:
        "../../scripts/compile.py"


rule trajectories:
    input:
        model=MODEL,
        references=each(REFERENCE, scheme=SCHEMES),
        galerkins=each(GALERKIN, scheme=SCHEMES),
        compiled=COMPILED,
    output:
        TRAJECTORIES,
    log:
        log_file("{problem}/trajectories_{model}"),
    wildcard_constraints:
        model="|".join(TRACED),
    group:
        "trajectories"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500, runs=6),
        runtime=minutes(30),
    params:
        code=code("trajectories"),
    script:
        "../../scripts/trajectories.py"


rule galerkin_trajectories:
    input:
        basis=BASIS,
        references=each(REFERENCE, scheme=SCHEMES),
        galerkins=each(GALERKIN, scheme=SCHEMES),
    output:
        result("{problem}/trajectories/galerkin.nc"),
    log:
        log_file("{problem}/trajectories_galerkin"),
    group:
        "trajectories"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(400, runs=6),
        runtime=minutes(5),
    params:
        code=code("galerkin_trajectories"),
    script:
        "../../scripts/galerkin_trajectories.py"


# It claims every core, so that nothing runs beside it; the cluster profiles give it a node instead.
rule timing:
    input:
        basis=BASIS,
        references=each(REFERENCE, scheme=SCHEMES),
        models=each(MODEL, model=TRACED),
        trajectories=ALL_TRAJECTORIES,
        simulator=simulator,
    output:
        TIMING,
    log:
        log_file("{problem}/timing"),
    conda:
        ENVIRONMENT
    threads: timing_threads
    resources:
        **simulating(memory(500, runs=6), minutes(30, runs=4 * SETTINGS["timing"]["repeats"])),
    params:
        problem=spec,
        repeats=SETTINGS["timing"]["repeats"],
        code=code("timing"),
    script:
        "../../scripts/timing.py"


rule error_bound:
    input:
        basis=BASIS,
        reference=result("{problem}/reference/rk4.nc"),
        validation=result("{problem}/samples/validation.nc"),
        models=each(MODEL, model=MODELS),
        trajectories=ALL_TRAJECTORIES,
        simulator=simulator,
    output:
        BOUND,
    log:
        log_file("{problem}/error_bound"),
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(400, runs=6), minutes(5, runs=2)),
    params:
        problem=spec,
        seed=SEED,
        code=code("error_bound"),
    script:
        "../../scripts/error_bound.py"
