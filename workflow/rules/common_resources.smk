# What a job asks of a scheduler.

import math


def cases_of(wildcards):
    return [CASES[wildcards.problem]] if wildcards.get("problem") else list(CASES.values())


def states_per_run(case):
    """A steady run is one state, but a fit holds many such runs."""
    return 100 if case.steady else max(case.options["steps"].values())


def memory(base, runs=0):
    """MB: `base`, plus room for so many full runs. It doubles with each retry."""

    def megabytes(wildcards, attempt):
        doubles = sum(case.unknowns * states_per_run(case) for case in cases_of(wildcards))
        return math.ceil((base + runs * 8e-6 * doubles) * 2 ** (attempt - 1))

    return megabytes


def minutes(seconds, runs=0):
    """`seconds` of work plus so many full runs, times four for a slower node. It doubles with each retry."""

    def runtime(wildcards, attempt):
        work = seconds + runs * sum(case.run_seconds for case in cases_of(wildcards))
        return math.ceil((2 + 4 * work / 60) * 2 ** (attempt - 1))

    return runtime


def needs(wildcards):
    """The `resources` of the problem's config."""
    return CASES[wildcards.problem].options["resources"]


def simulator_threads(wildcards):
    return needs(wildcards).get("threads", 1) * needs(wildcards).get("tasks", 1)


def timing_threads(wildcards):
    return simulator_threads(wildcards) if workflow.non_local_exec else workflow.resource_settings.cores or 1


def sweep_group(wildcards):
    """A group adds up the resources of its jobs, which makes no sense of ranks."""
    return None if needs(wildcards) else "regression"


def simulating(own_memory, own_minutes):
    """The resources of a job that calls the simulator. Its memory adds to ours; its time is a least."""

    def megabytes(wildcards, attempt):
        return own_memory(wildcards, attempt) + needs(wildcards).get("mem_mb", 0) * 2 ** (attempt - 1)

    def runtime(wildcards, attempt):
        return max(own_minutes(wildcards, attempt), needs(wildcards).get("runtime", 0) * 2 ** (attempt - 1))

    def if_parallel(key, kind, otherwise=None):
        return lambda wildcards: (
            kind(needs(wildcards).get(key, 1)) if needs(wildcards).get("tasks", 1) > 1 else otherwise
        )

    return {
        "mem_mb": megabytes,
        "runtime": runtime,
        # The Slurm executor's names. With `mpi` it leaves the start of the ranks to the program.
        "tasks": if_parallel("tasks", int),
        "cpus_per_task": if_parallel("threads", int),
        "mpi": if_parallel("tasks", lambda tasks: "mpirun"),
        # The same as text, for a submit command, which needs a value from every job.
        "ranks": if_parallel("tasks", str, ""),
        "rank_threads": if_parallel("threads", str, ""),
    }
