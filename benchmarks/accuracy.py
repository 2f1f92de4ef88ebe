"""`fit` with only a tolerance, for three seeds, tested at 20 unseen parameters."""

import nirom
from benchmarks.common import error, random_parameters, verdict
from nirom.study.tables import Table, duration, shown

CASES = [("heat2d", 1e-4), ("heat2d", 2e-5), ("burgers", 2e-3), ("euler", 1e-3)]


def run():
    rows = []
    for name, tolerance in CASES:
        problem = getattr(nirom.problems, name)()
        mus = random_parameters(problem, 20, 12345)
        truths = [nirom.simulate(problem, mu).state.values for mu in mus]
        for seed in range(3):
            rom = nirom.fit(problem, tolerance=tolerance, method="dynamics", seed=seed)
            worst = max(
                error(rom.lift(rom.integrate(mu)), truth, problem)
                for mu, truth in zip(mus, truths, strict=True)
            )
            info = rom.info
            counts = map(str, (rom.modes, info["full_runs"], info["samples"]))
            met = verdict(worst <= tolerance and not info["limit"], f"{tolerance:.0e}")
            rows.append(
                [
                    name,
                    str(seed),
                    met,
                    shown(worst),
                    shown(rom.validation_error),
                    *counts,
                    duration(info["fit_seconds"]),
                ]
            )
    header = [
        "problem",
        "seed",
        "tolerance",
        "worst error",
        "validation error",
        "modes",
        "full runs",
        "samples",
        "fit time",
    ]
    yield Table("Fits to a tolerance", header, rows)
