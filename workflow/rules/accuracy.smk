# Fits to a tolerance, and errors at unseen parameters.


rule fit_tolerance:
    input:
        compiled=COMPILED,
        simulator=simulator,
        rounds=last_round("auto"),
    output:
        OUR_MODEL,
    log:
        log_file("{problem}/fit_tolerance"),
    priority: 1
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(1200, runs=3), minutes(120, runs=60)),
    params:
        problem=spec,
        accuracy=option("accuracy"),
        seed=SEED,
        method=fit_method,
        fit="auto",
        store=store_of("auto"),
        code=code("fit_tolerance"),
    script:
        "../../scripts/fit_tolerance.py"


rule test_tolerance:
    input:
        model=OUR_MODEL,
        unseen=unseen_files,
        simulator=simulator,
    output:
        TOLERANCE,
    log:
        log_file("{problem}/test_tolerance"),
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(500, runs=2), minutes(30)),
    params:
        problem=spec,
        code=code("test_tolerance"),
    script:
        "../../scripts/test_tolerance.py"


use rule fit_tolerance as fit_from_runs with:
    input:
        compiled=COMPILED,
        simulator=simulator,
        rounds=last_round("runs"),
    output:
        RUNS_MODEL,
    log:
        log_file("{problem}/fit_from_runs"),
    resources:
        **simulating(memory(1200, runs=3), minutes(120, runs=200)),
    params:
        problem=spec,
        accuracy=option("accuracy"),
        seed=SEED,
        method="auto",
        fit="runs",
        store=store_of("runs"),
        code=code("fit_tolerance"),


use rule test_tolerance as test_from_runs with:
    input:
        model=RUNS_MODEL,
        unseen=unseen_files,
        simulator=simulator,
    output:
        FROM_RUNS,
    log:
        log_file("{problem}/test_from_runs"),


rule error_by_integrator:
    input:
        model=OUR_MODEL,
        trajectories=result("{problem}/trajectories/auto.nc"),
        unseen=unseen_files,
        simulator=simulator,
    output:
        BY_INTEGRATOR,
    log:
        log_file("{problem}/error_by_integrator"),
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(500, runs=6), minutes(30, runs=2 * SETTINGS["accuracy"]["parameters"])),
    params:
        problem=spec,
        code=code("error_by_integrator"),
    script:
        "../../scripts/error_by_integrator.py"


rule error_by_modes:
    input:
        corners=corner_files,
        unseen=unseen_files,
        compiled=COMPILED,
        simulator=simulator,
    output:
        BY_MODES,
    log:
        log_file("{problem}/error_by_modes_{modes}"),
    conda:
        ENVIRONMENT
    threads: simulator_threads
    resources:
        **simulating(memory(1200, runs=8), minutes(90, runs=80)),
    params:
        problem=spec,
        options=RECIPE_OPTIONS,
        seed=SEED,
        code=code("error_by_modes", RECIPE_OPTIONS["recipes"]),
    script:
        "../../scripts/error_by_modes.py"
