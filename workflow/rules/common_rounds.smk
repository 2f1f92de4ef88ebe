# Which fits have a store, and which rounds and runs of theirs are due.

import itertools

ROUND = result("{problem}/rounds/{fit}/{round}")
ROUND_RUN = result("{problem}/rounds/{fit}/made/{round}-{order}.json")


def store_of(fit=None):
    """Named after the simulator, so that a changed one starts a new store."""

    def folder(wildcards):
        key = CASES[wildcards.problem].store_key
        return key and result(f"{wildcards.problem}/stores/{fit or wildcards.fit}-{key}")

    return folder


def round_folder(wildcards, fit, number):
    return checkpoints.fit_round.get(problem=wildcards.problem, fit=fit, round=number).output[0]


def last_round(fit):
    """None, unless the runs are jobs. A job on a cluster reads the workflow too, and must find the same."""

    def folder(wildcards):
        case, on_cluster = CASES[wildcards.problem], workflow.non_local_exec or workflow.remote_exec
        if not (case.store_key and case.options.get("run_jobs", on_cluster)):
            return []
        for number in itertools.count():
            if Path(last := round_folder(wildcards, fit, number), "model.nc").exists():
                return last

    return folder


def runs_before(wildcards):
    if not (number := int(wildcards.round)):
        return []
    orders = sorted(
        file.stem for file in Path(round_folder(wildcards, wildcards.fit, number - 1)).glob("*.json")
    )
    return expand(ROUND_RUN, problem=wildcards.problem, fit=wildcards.fit, round=number - 1, order=orders)
