"""Problems with inputs: errors under signals that no fit has seen, and the cost of a signal and of a step."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import nirom
from benchmarks import driven_problems as problems
from benchmarks.common import error, medians, random_parameters, times_as, verdict
from nirom.models.audit import Audit
from nirom.models.encoding import Encoding
from nirom.models.forms import Operator, Polynomial
from nirom.study.tables import Table, duration, shown
from nirom.surrogate import contents_of

# Of the time in intervals, and of how many the run lasts: a share of the range, for each of two inputs.
SIGNALS = {
    "steps": (
        lambda s, n: (0.1, 1, 0.4, 0, 0.8)[int(4.7 * s) % 5],
        lambda s, n: (1, 0, 0.6)[int(3.3 * s) % 3],
    ),
    "chirp": (
        lambda s, n: np.sin(np.pi * (s + 6 * s * s / n)) ** 2,
        lambda s, n: np.cos(np.pi * (2 * s + 3 * s * s / n)) ** 2,
    ),
    "ramp": (lambda s, n: s / n, lambda s, n: 1 - s / n),
    **{f"limits {a}{b}": (lambda s, n, a=a: a, lambda s, n, b=b: b) for a in (0, 1) for b in (0, 1)},
}


def worst_errors(problem, roms, spans):
    """For each model: the worst error and, unless it trusts all runs, the worst of those that it does."""
    times, found = np.linspace(0, spans * problem.t_final, 201), []
    for shapes, mu in zip(SIGNALS.values(), random_parameters(problem, len(SIGNALS), 12345), strict=True):
        inputs = {
            name: lambda t, a=a, b=b, shape=shape: a + (b - a) * shape(t / problem.t_final, spans)
            for (name, (a, b)), shape in zip(problem.inputs.items(), shapes, strict=False)
        }
        truth = nirom.simulate(problem, mu, times=times, inputs=inputs).state.values
        runs = [rom.predict(mu, times, inputs=inputs) for rom in roms]
        found.append([(error(run.state.values, truth, problem), bool(run.trusted)) for run in runs])
    return [
        shown(errors.max())
        + (
            ""
            if trusted.all()
            else f"; {trusted.sum():.0f} trusted, to {shown(max(errors * trusted))}"
            if trusted.any()
            else ", not trusted"
        )
        for errors, trusted in np.transpose(found, (1, 2, 0))
    ]


def facts(rom):
    return [
        str(rom.modes),
        str(rom.info["full_runs"]),
        duration(rom.info["fit_seconds"]),
        rom.info["limit"] or "none",
    ]


def undriven(rom):
    """The same velocity and step errors, with the inputs as its first parameters; and the middle of those."""
    contents = contents_of(rom)
    dynamics, box = contents.dynamics, contents.inputs.joined(contents.box)
    middle = np.append(contents.inputs.centre, dynamics.encoding.features(contents.box.centre))
    start = Polynomial.constant(middle.size, dynamics.initial.form.coefficients[0])
    plain = replace(dynamics, initial=Operator(start, 0 * middle, 1 + 0 * middle), encoding=Encoding())
    box = box.from_ranges({f"p{k}": (value, value) for k, value in enumerate(middle)})
    unchecked = {"audit": Audit(), "error_model": None, "spread": None}
    return nirom.Surrogate(
        replace(contents, dynamics=plain, box=box, inputs=box.empty(), **unchecked)
    ), middle


def costs(name, rom):
    mu, times = contents_of(rom).box.centre, np.linspace(0, rom.t_final, 200)
    wave, noise = (1 + np.sin(6 * np.pi * times / rom.t_final)) / 2, np.random.default_rng(0).random(200)

    def signals(shares, *kind):
        (first, (a, b)), *others = rom.inputs.items()
        return {first: (times, a + (b - a) * shares, *kind), **{n: sum(ends) / 2 for n, ends in others}}

    stepper, (plain, middle), nothing = rom.stepper(mu), undriven(rom), np.empty(0)
    loop = [{n: a + (b - a) * share for n, (a, b) in rom.inputs.items()} for share in wave.tolist()]

    def steps(advance=stepper.advance, dt=rom.t_final / 200):
        for inputs in loop:
            advance(dt, inputs)

    def empty_calls(add=np.add):
        for _ in loop:
            add(nothing, nothing)

    cases = {"wave": signals(wave), "held": signals(wave, "hold"), "noise": signals(noise)}
    calls = {key: partial(rom.integrate, mu, inputs=inputs) for key, inputs in cases.items()}
    seconds = medians(
        {"plain": partial(plain.integrate, middle), **calls, "steps": steps, "empty": empty_calls}, 21
    )
    ratios = [seconds[key] / seconds["plain"] for key in cases]
    step = seconds["steps"] / seconds["empty"]
    return [
        f"{name}: {contents_of(rom).dynamics.describe().split(', ')[0]}",
        duration(seconds["plain"]),
        *(f"{times_as(ratio)}, {verdict(ratio <= 4, '4×')}" for ratio in ratios),
        duration(seconds["steps"] / 200),
        f"{times_as(step)}, {verdict(step <= 10, '10×')}",
    ]


def through_fmpy(rom):
    """The largest gap to `predict` under steps, relative to the output's largest size."""
    import fmpy
    from fmpy.validation import validate_fmu

    times, (output,) = np.linspace(0, rom.t_final, 11), rom.outputs
    levels = {
        n: np.random.default_rng(k).uniform(*ends, 11) for k, (n, ends) in enumerate(rom.inputs.items())
    }
    rows = zip(times.repeat(2)[1:], *(values.repeat(2)[:-1] for values in levels.values()), strict=True)
    with TemporaryDirectory() as folder:
        rom.export(path := str(Path(folder, "rom.fmu")))
        assert validate_fmu(path) == []
        run = fmpy.simulate_fmu(
            path, input=np.array(list(rows), [(name, float) for name in ("time", *levels)])
        )
    inputs = {name: (times, values, "hold") for name, values in levels.items()}
    ours = rom.predict(contents_of(rom).box.centre, run["time"], inputs=inputs)[output].values
    return np.abs(run[output] - ours).max() / np.abs(ours).max()


def run():
    rows, timed = [], {}
    for name, problem in {
        "plate": problems.plate(),
        "plate, a sixth as long": problems.plate(1.0),
        "reactor": problems.reactor(),
    }.items():
        roms = {"velocity": nirom.fit(problem), "runs": nirom.fit(problems.from_runs(problem))}
        errors = zip(*(worst_errors(problem, roms.values(), spans) for spans in (1, 10)), strict=True)
        rows += [
            [name, kind, *own, *facts(rom)] for (kind, rom), own in zip(roms.items(), errors, strict=True)
        ]
        timed[name] = roms["velocity"]
    header = ["problem", "from", "to t_final", "to 10 t_final", "modes", "runs", "fit time", "warning"]
    yield Table(f"Worst error at 1e-3 under {len(SIGNALS)} signals", header, rows)

    rod, times = problems.rod(), np.linspace(0, 1, 1001)
    timed["rod"], gaps = nirom.fit(rod), []
    for ends in (lambda t: 1 + np.sin(4 * np.pi * t) / 4, lambda t: 1 + t * (1 - t)):
        truth = nirom.simulate(rod, times=times, inputs={"ends": ends}).state.values
        ours = timed["rod"].predict(times=times, inputs={"ends": ends}).state.values
        gaps.append(np.linalg.norm(ours - truth) / np.linalg.norm(truth))
    rows = [["opinf's rod, by the Frobenius norm", f"{max(gaps):.3%}", verdict(max(gaps) < 8.8e-4, "0.088%")]]
    gap = max(through_fmpy(timed[name]) for name in ("plate", "reactor"))
    rows.append(
        [
            "the FMUs of the plate and the reactor in FMPy, against `predict`",
            shown(gap),
            verdict(gap < 1e-4, "1e-4"),
        ]
    )
    times = np.linspace(0, 1800, 1801)
    pulses = [
        np.where(times % period < on, high, low)
        for period, on, high, low in ((300, 120, 1.2, 0), (60, 10, 1.1, 0.3), (700, 600, 1, 0))
    ]
    for fields, title in ((3, "with concentrations"), (1, "from the voltage alone")):
        try:
            cell = problems.cell(fields)
        except ModuleNotFoundError as missing:
            print(f"The battery is left out: {missing}")
            break
        rom, gaps = nirom.fit(cell), []
        for current in pulses:
            case = {"times": times, "inputs": {"current": (times, current)}}
            gaps.append(
                1e3 * float(np.sqrt(((rom.predict(**case).V - nirom.simulate(cell, **case).V) ** 2).mean()))
            )
        name = f"SPMe {title}, {rom.info['full_runs']} runs: RMS under three pulsed discharges"
        rows.append([name, f"{max(gaps):.1f} mV", verdict(max(gaps) < 5, "5 mV")])
    yield Table("Against others", ["", "worst", "at most"], rows)

    header = ["model", "undriven", "a wave", "the wave, held", "noise", "a step", "over an empty call"]
    yield Table("200 samples, and a stepper", header, [costs(name, rom) for name, rom in timed.items()])
