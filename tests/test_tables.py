"""Parameter tables and config files as people really save them."""

import numpy as np
import pytest
from support import ROOT

import nirom
from nirom.configuration.checking import checked
from nirom.configuration.reading import read_config
from nirom.io.table_files import read_columns
from nirom.study.plan import make_plan

CLEAN = "a,b\n1.5,0.001\n2,-25\n"
SAME = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": ("# Größen\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "semicolons": "sep=;\na;b\n1,5;0,001\n2;-25\n",
    "tabs": "a\tb\n1,5\t0,001\n2\t-25\n",
    "spaces": "#  a    b\n  1.5  1.0D-03\n  2   -2.5d1\n",
    "quotes": '"a","b"\n"1,5","0,001"\n"2","-25"\n',
    "title": "Runs for a and b\n\n" + CLEAN,
    "empty rows": "a,b,\n,,\n1.5,0.001,\n\n2,-25,\n,,\n",
    "order and case": "id, B , A\nfirst,1e-3,1.5\nsecond,\u221225,+2.\n",
}


def written(tmp_path, content, name="table.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


@pytest.mark.parametrize("form", SAME)
def test_same_values(form, tmp_path):
    np.testing.assert_array_equal(
        read_columns(written(tmp_path, SAME[form]), ["a", "b"]), [[1.5, 0.001], [2, -25]]
    )


def test_a_code_page_is_named_where_it_matters(tmp_path):
    with pytest.warns(nirom.NiromWarning, match="Line 1 was read in Windows-1252"):
        assert read_columns(written(tmp_path, "Zähigkeit\n1,5\n".encode("cp1252")), ["Zähigkeit"]) == 1.5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,5,0,001\n", "line 2: 4 cells.*decimal commas"),
        ("a,b\n1.5\n", "line 2: 1 cells"),
        ("a,b\n1.5,\n", "line 2: an empty cell"),
        ("a,b\n1,2\n1.5,abc\n", "line 3: 'abc'"),
        ("a,b\n#DIV/0!,1\n1,2\n", "line 2: '#DIV/0!'"),
        ("a,b\n1.5,nan\n", "line 2: 'nan'"),
        ("a\tb\n1,234\t5\n", "line 2.*'1,234'.*thousands"),
        ("a;b\n1.234;5\n", "line 2.*'1.234'.*thousands"),
        ("a;b\n1,5;1\n1.234;5\n", "line 3.*decimal mark"),
        ("a,b,a\n1,2,3\n", "line 1: 2 columns are called 'a'"),
        ("a,c\n1,2\n", "no header that names all of a, b"),
        ("a,b\n", "no rows"),
        (b"PK\x03\x04\x00\x00\xff\xfe" + b"x" * 50, "not a text file"),
    ],
)
def test_unclear_tables_name_the_line_and_the_cause(content, message, tmp_path):
    with pytest.raises(nirom.NiromError, match=message):
        read_columns(written(tmp_path, content), ["a", "b"])


@pytest.mark.parametrize("seed", range(10))
def test_random_tables_come_back_exactly(seed, tmp_path):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((6, 3)) * 10.0 ** rng.integers(-200, 200, (6, 3))
    delimiter, mark = [(",", "."), (";", ","), ("\t", ","), (" ", ".")][seed % 4]
    rows = [
        delimiter.join(repr(value).replace(".", mark).replace("e", "D") for value in row)
        for row in values.tolist()
    ]
    text = "\r\n".join([delimiter.join("XYZ"), *rows]).encode(["utf-8", "utf-16", "utf-8-sig"][seed % 3])
    np.testing.assert_array_equal(
        read_columns(written(tmp_path, text), ["z", "x", "y"]), values[:, [2, 0, 1]]
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("number", ["1e-4", "1.0D-04", "0,0001", "'1E-4'"])
def test_config_numbers_and_encodings(number, encoding, tmp_path):
    text = f"# Größe\r\ntolerance: {number}\r\nseed: 010\r\n".encode(encoding)
    assert checked(read_config(written(tmp_path, text, "c.yaml"))) == {"tolerance": 1e-4, "seed": 10}


def merged(base, overlay):
    both = isinstance(base, dict) and isinstance(overlay, dict)
    return base | {key: merged(base.get(key), value) for key, value in overlay.items()} if both else overlay


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sampels: {training: 100}", "Unknown key 'sampels'. Did you mean 'samples'.*Valid choices"),
        ("problems: {heat2d: {mode: 3}}", "at problems.heat2d: Unknown key 'mode'"),
        ("compare: [svr9]", "at compare: Unknown model 'svr9'.*svr2, svr3"),
        ("models: {knn: {neighbors: [1]}}", "at models.knn: .*Did you mean 'neighbours'"),
        ("models: {vkoga: {gamma: [1, -1]}}", "gamma must be a finite number above zero"),
        ("problems: {heat2d: {parameters: {mu1: [10, 9]}}}", "'mu1' is reversed"),
        ("problems: {heat2d: {test: {mu3: 9}}}", "Unknown parameter 'mu3'"),
        ("run: [heat3d]", "at run: .*Did you mean 'heat2d'"),
        ("problems: {mine: {command: ./solver -x}}", "list of words"),
        ("problems: {mine: {command: [solver]}}", "needs parameters and t_final"),
        ("problems: {mine: {factory: 'absent.py:make'}}", "absent.py does not exist"),
        ("problems: {../up: {factory: 'a:b'}}", "names files"),
        ("tolerance: small", "at tolerance: .*such as 1e-3"),
        ("verification_steps: [10, 30, 90]", "twice"),
        ("seed: 1\nseed: 2", "line 2: the key 'seed' stands twice"),
        ("samples:\n\ttraining: 50", "line 2.*not tabs"),
        ("run: &a [*a]", "alias that contains itself"),
        ("seed: !!python/object/apply:os.getpid []", "line 1"),
    ],
)
def test_bad_configs(text, message, tmp_path):
    with pytest.raises(nirom.NiromError, match=message):
        make_plan(
            merged(read_config(ROOT / "config/config.yaml"), read_config(written(tmp_path, text, "c.yaml")))
        )
