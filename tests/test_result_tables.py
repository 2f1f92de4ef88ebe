"""Tables as solvers and their users leave them. Each holds exp(-k t) and its kin, so the truth is known."""

import warnings

import numpy as np
import pytest
import xarray as xr
import yaml
from support import DATA, called

import nirom
from nirom.configuration.catalogues import listed
from nirom.io.stored_runs import stored_problem
from nirom.surrogate import contents_of

TIMES = np.linspace(0, 1, 9)
KS = np.linspace(1, 2, 6)


def decay(k, times=TIMES):
    return np.exp(-k * np.outer(times, [1, 2]))


def lines(rows, form="{},{},{}"):
    return "".join(form.format(*row) + "\n" for row in np.asarray(rows).tolist())


def files(folder, text, suffix=".csv", ks=KS, **more):
    for number, k in enumerate(ks):
        (folder / f"run{number}{suffix}").write_text(text(k), encoding="utf-8")
    return [{"file": folder / f"run{number}{suffix}", "mu": {"k": k}, **more} for number, k in enumerate(ks)]


def plain(k):
    return "time,a,b\n" + lines(np.c_[TIMES, decay(k)])


def read(snapshots, **keywords):
    """Return the problem that the runs tell, and all that was said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        problem = stored_problem(snapshots, **keywords)
    return problem, " ".join(str(own.message) for own in caught)


def field(problem, name, run=0):
    (part,) = (own for own in problem.geometry.arrays if own.name == name)
    return part.of(problem.mask.for_user(problem.runs[run].states))


def fit_of_table(folder, table, **entry):
    (folder / "cases.csv").write_text(table, encoding="utf-8")
    entry = {"snapshots": {"table": "cases.csv", "files": "run{run}.csv"}, **entry}
    (folder / "nirom.yaml").write_text(yaml.safe_dump({"tolerance": 1e-2, "problems": {"p": entry}}))
    said = called("fit", cwd=folder).stderr
    return nirom.load(folder / "rom.nc"), said


def test_columns_match_by_name(tmp_path):
    runs = files(
        tmp_path,
        lambda k: plain(k) if k < 1.5 else "b,time,a\n" + lines(np.c_[TIMES, decay(k)], "{2},{0},{1}"),
    )
    problem, said = read(runs)
    np.testing.assert_allclose([run.states for run in problem.runs], [decay(k) for k in KS])
    assert not said
    runs[-1]["file"].write_text(plain(2).replace("b", "c"))
    with pytest.raises(nirom.NiromError, match="its columns are not those"):
        read(runs)


def test_a_column_of_words_is_a_choice_and_one_of_labels_is_named_as_left_out(tmp_path):
    files(tmp_path, plain, ks=[*KS, *KS / 2])
    rows = [(n, k, "steel" if n < 6 else "brass", f"job-{n}") for n, k in enumerate([*KS, *KS])]
    rom, said = fit_of_table(tmp_path, "run,k,material,job\n" + lines(rows, "{},{},{},{}"))
    assert rom.parameters["material"] == ("steel", "brass") and "job left out" in said
    np.testing.assert_allclose(
        rom.predict({"k": 1.5, "material": "brass"}, TIMES).state, decay(0.75), atol=5e-3
    )


def test_two_spellings_of_a_word_are_not_taken_for_two_choices(tmp_path):
    (tmp_path / "cases.csv").write_text("k,material\n1,steel\n2,brass\n3,Steel\n4,brass\n")
    with pytest.raises(nirom.NiromError, match="line 4: material is 'Steel', but 'steel'"):
        listed({"table": "cases.csv", "files": "{k}.csv"}, tmp_path)


@pytest.mark.parametrize("damage", ["missing", "nan", "empty"])
def test_the_file_of_a_failed_run_counts_as_a_failure(damage, tmp_path):
    last = files(tmp_path, plain, ks=[*KS, 2.5])[-1]["file"]
    last.write_text("time,a,b\n" + lines(np.c_[TIMES, np.nan * decay(1)]) * (damage == "nan"))
    if damage == "missing":
        last.unlink()
    rom, said = fit_of_table(tmp_path, "run,k\n" + lines([*enumerate(map(str, [*KS, 2.5]))], "{},{}"))
    assert "1 of 7 stored runs count as failed" in said and "run6.csv" in said
    assert [own["mu"] for own in rom.info["failures"]] == [{"k": 2.5}] and rom.predict([1.5]).trusted


@pytest.mark.parametrize(
    ("header", "row", "left_out"),
    [
        ("run,k\n-,1/s", "{},{}", ""),
        ("run,k\n,[1/s]", "{},{}", ""),
        ("run;k;", "{};{};", ""),
        ("run,depth,k", "{},,{}", "depth left out"),
        ("run,k,notes", '{},{},"fine, I think"', "notes left out"),
    ],
)
def test_an_untidy_table_of_parameters(header, row, left_out, tmp_path):
    files(tmp_path, plain)
    rom, said = fit_of_table(tmp_path, f"{header}\n" + lines([*enumerate(map(str, KS))], row))
    assert rom.parameters == {"k": (1, 2)} and left_out in said and ("warning" in said) == bool(left_out)
    assert contents_of(rom).geometry.units.get("k") == ("1/s" if "1/s" in header else None)


@pytest.mark.parametrize(
    ("header", "row", "left_out"),
    [
        ("time,a,b\ns,K,K", "{},{},{}", ""),
        ("time;a;b\n[s];[K];[K]", "{};{};{}", ""),
        ("time,a,b,", "{},{},{},", ""),
        ("time,a,spare,b", "{},{},,{}", "spare"),
        ("time,a,b,note", "{},{},{},converged", "note"),
    ],
)
def test_an_untidy_run(header, row, left_out, tmp_path):
    problem, said = read(files(tmp_path, lambda k: f"{header}\n" + lines(np.c_[TIMES, decay(k)], row)))
    np.testing.assert_allclose(problem.runs[1].states, decay(KS[1]))
    np.testing.assert_array_equal(problem.runs[1].times, TIMES)
    assert (f"without {left_out}" in said) if left_out else not said
    assert problem.geometry.units.get("state") == ("K" if "K" in header else None)


@pytest.mark.parametrize(
    "header",
    [
        '"report-def"\n"Time Step" "a etc.."\n("Time Step" "a" "b" "flow-time")',
        "Iteration a b PhysicalTime",
        "step a b elapsed",
    ],
)
def test_a_monitor_file_has_its_time_beside_a_counter(header, tmp_path):
    def text(k):
        return f"{header}\n" + lines(np.c_[10 * np.arange(9), decay(k), TIMES], "{:.0f} {} {} {}")

    problem, _ = read(files(tmp_path, text, ".out"))
    np.testing.assert_array_equal(problem.runs[0].times, TIMES)
    np.testing.assert_allclose(problem.runs[0].states, decay(1))


def test_a_driven_run_has_its_inputs_among_its_columns(tmp_path):
    def text(k):
        return "time,a,heat,b\n" + lines(np.c_[TIMES, decay(k), k * TIMES], "{0},{1},{3},{2}")

    for problem, said in (
        read(files(tmp_path, text, inputs=["heat"])),
        read(files(tmp_path, text), inputs={"heat": (0, 2)}),
    ):
        np.testing.assert_allclose(problem.runs[-1].states, decay(2))
        np.testing.assert_allclose(problem.runs[-1].drive(TIMES)[:, 0], 2 * TIMES)
        assert not said


@pytest.mark.parametrize("separator", ["    ", ","])
@pytest.mark.parametrize("steady", [False, True])
def test_an_export_of_comsol(separator, steady, tmp_path):
    places, times = np.array([[0.0, 0], [1, 0], [0, 2], [3, 1]]), TIMES[-1:] if steady else TIMES

    def text(k):
        notes = {
            "Model": "rod.mph",
            "Version": "COMSOL 6.1.0.282",
            "Dimension": 2,
            "Nodes": 4,
            "Length unit": "mm",
        }
        names = [
            f"{name}{'' if steady else f' @ t={t:g}'}" for t in times for name in ("T (K)", "spf.U (m/s)")
        ]
        values = np.c_[places, (1 + places[:, :1]) * decay(k, times).ravel()]
        rows = values[::-1] if k > 1.5 else values  # as after another partition
        head = "".join(f"% {key}{',' if separator == ',' else ':   '}{own}\n" for key, own in notes.items())
        return f"{head}% {separator.join(['x', 'y', *names])}\n" + lines(
            rows, separator.join(["{}"] * values.shape[1])
        )

    problem, said = read(files(tmp_path, text, ".txt"), steady=steady)
    np.testing.assert_allclose(field(problem, "spf.U", -1), np.outer(decay(2, times)[:, 1], 1 + places[:, 0]))
    np.testing.assert_array_equal(problem.geometry.coordinates["y"].values, places[:, 1])
    assert problem.dof == 8 and problem.geometry.units["T"] == "K" and not said
    assert problem.geometry.coordinates["x"].units == "mm"


def test_the_probes_of_openfoam(tmp_path):
    def text(k):
        head = "# Probe 0 (0.05 0.05 0.005)\n# Probe 1 (0.02 0.08 0.005)\n#   Probe   0   1\n#    Time\n"
        return head + lines(np.c_[TIMES, decay(k)], "  {0}   ({1} {2} 0)   (-{1} 1 0)")

    problem, said = read(files(tmp_path, text, "", ks=[1]) + [{"file": tmp_path / "run0", "mu": {"k": 2}}])
    (values,) = (part.of(problem.runs[0].states) for part in problem.geometry.arrays)
    np.testing.assert_allclose(values[:, :, 0], decay(1)[:, :1] * [1, -1])
    assert (
        values.shape == (9, 2, 3)
        and problem.geometry.coordinates["y"].values.tolist() == [0.05, 0.08]
        and not said
    )


@pytest.mark.parametrize(
    ("header", "row", "name"),
    [
        (
            "(total_x total_y total_z)\t(pressure_x pressure_y pressure_z)",
            "{0}\t(9 9 9)\t({1} {2} 0)",
            "pressure",
        ),
        ("forces(pressure viscous)", "{0}\t((9 9 9) ({1} {2} 0))", "forces_viscous"),
    ],
)
def test_the_forces_of_openfoam(header, row, name, tmp_path):
    def text(k):
        return f"# Force\n# CofR : (0 0 0)\n#\n# Time \t{header}\n" + lines(np.c_[TIMES, decay(k)], row)

    problem, _ = read(files(tmp_path, text, ".dat"))
    np.testing.assert_allclose(field(problem, name, -1), np.c_[decay(2), 0 * TIMES])


def test_the_results_of_openmodelica():
    """It wrote the file for tests/data/Cooling.mo."""
    runs = [{"file": DATA / "Cooling_res.mat", "mu": {"k": k}} for k in (1, 2)]
    problem, said = read(runs)
    times = problem.runs[0].times
    np.testing.assert_allclose(field(problem, "T"), 300 + 50 * np.exp(-1.5 * times), rtol=1e-5)
    assert times[-1] == 2 and problem.geometry.units["T"] == "K" and "der(T)" in said
    problem, said = read([run | {"variable": ["T", "loss", "gain"]} for run in runs])
    np.testing.assert_array_equal(field(problem, "gain"), -field(problem, "loss"))
    assert not said


def netcdf_runs(folder, change):
    for number, k in enumerate(KS):
        run = xr.Dataset(
            {"T": (("time", "x"), np.c_[decay(k), 999 + 0 * TIMES])}, {"time": TIMES, "x": [0.0, 1, 2]}
        )
        change(run).to_netcdf(folder / f"{number}.nc")
    return [{"file": folder / f"{number}.nc", "mu": [k]} for number, k in enumerate(KS)]


@pytest.mark.parametrize("marks", [{"valid_range": [0.0, 10.0]}, {"valid_max": 10.0}])
def test_values_outside_a_valid_range_are_missing_and_bounds_are_no_field(marks, tmp_path):
    def change(run):
        run["T"].attrs, run.time.attrs = marks, {"bounds": "edges"}
        return run.assign(edges=(("time", "side"), TIMES[:, None] + [-0.1, 0.1]))

    problem, said = read(netcdf_runs(tmp_path, change))
    np.testing.assert_allclose(problem.mask.for_user(problem.runs[0].states), np.c_[decay(1), np.nan * TIMES])
    assert not said


@pytest.mark.parametrize(
    ("units", "seconds"), [("ms", 1e-3), ("weeks", 604800), ("10 minutes", 600), ("hr", 3600)]
)
def test_less_usual_units_of_time_are_converted(units, seconds, tmp_path):
    runs = netcdf_runs(tmp_path, lambda run: run.assign_coords(time=run.time.assign_attrs(units=units)))
    assert read([run | {"time_unit": "seconds"} for run in runs])[0].t_final == pytest.approx(seconds)


def test_a_unit_of_time_that_has_no_length_is_an_error(tmp_path):
    runs = netcdf_runs(tmp_path, lambda run: run.assign_coords(time=run.time.assign_attrs(units="months")))
    with pytest.raises(nirom.NiromError, match="months"):
        read([run | {"time_unit": "seconds"} for run in runs])


@pytest.mark.parametrize("start", ["<?xml version='1.0'?>\n<a/>", '{"a": 1}', "PK\3\4"])
def test_an_unknown_format_is_called_that(start, tmp_path):
    with pytest.raises(nirom.NiromError, match="unknown format. nirom reads"):
        read(files(tmp_path, lambda _: start, ".res"))
