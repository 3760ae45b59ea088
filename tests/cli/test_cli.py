"""The `eopt` command, as a user runs it."""

import io
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import threading
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from eopt.cli import main
from eopt.cli import parser as _parser
from eopt.cli import terminal as _terminal
from eopt.models import Problem
from eopt.tables import read_table, write_table

ROOT = Path(__file__).parents[2]
LINE = "--factor x=-1:1:5 --model quadratic"
TABLE = "t.csv --model quadratic"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{t},{p}" for t in (300, 325, 350, 375, 400) for p in (1.5, 2.25, 3)]
    Path("t.csv").write_text("\n".join(["Température,p (bar)", *rows]), encoding="utf-8")
    np.save("f.npy", np.vander(np.linspace(-1, 1, 9), 3, increasing=True))
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(line, code=0):
        actual = main(shlex.split(line))
        printed = capsys.readouterr()
        assert actual == code, printed.err
        return json.loads(printed.out) if "--json" in line else printed

    return run


def python(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    return subprocess.Popen([sys.executable, *arguments], env=environment, **pipes, **options)


@pytest.mark.slow
def test_from_factors_to_a_run_sheet_and_back(run):
    problem = (
        "--factor temp=300:400:21 --factor time=3:7:9 --factor catalyst=A,B,C "
        '--where "temp + 20*time <= 500" --model quadratic --json'
    )
    made = run(f"design {problem} --runs 20 --effort 0.1 --out plan.csv --plot plan.png")
    sheet = pd.read_csv("plan.csv")
    assert sheet.to_dict("records") == made["design"]
    assert list(sheet) == ["run", "temp", "time", "catalyst"]
    assert len(sheet) == 20
    assert (sheet["temp"] + 20 * sheet["time"]).max() <= 500
    assert Path("plan.png").read_bytes().startswith(b"\x89PNG")
    checked = run(f"check plan.csv {problem}")
    assert checked["value"] == pytest.approx(made["value"])
    assert checked["outside"] == []


def test_the_summary(run):
    out = run(f"design {TABLE}").out
    assert "Température: [300, 400] coded to [-1, 1]" in out
    assert re.search(r"\n +350 +2\.25 +0\.4\n", out)
    assert re.search(r"λ1 +0\.2 per run\nEfficiency +at least 99\.9999%", out)
    assert re.search(r"Worst .*Température\^2", out)


def test_json_is_versioned_and_complete(run):
    result = run(f"design {LINE} --json")
    assert (result["format"], result["version"], result["converged"]) == ("eopt-result", 1, True)
    assert [row["x"] for row in result["design"]] == [-1, 0, 1]
    assert result["value"] == pytest.approx(0.2)
    assert list(result["worst"]) == result["parameters"] == ["Intercept", "x", "x^2"]


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_a_design_that_we_wrote_checks_as_optimal(run, suffix):
    run(f"design {TABLE} --out d.{suffix}")
    result = run(f"check d.{suffix} --candidates {TABLE} --json")
    assert (result["efficiency"], result["weight_column"]) == (pytest.approx(1), "weight")


def test_every_form_of_file_gives_the_same_design(run):
    text = Path("t.csv").read_text(encoding="utf-8")
    european = "Essai\r\n\r\n" + text.replace(",", " ; ").replace(".", ",").replace("\n", "\r\n")
    Path("w.csv").write_bytes(european.encode("cp1252"))
    Path("u.tsv").write_bytes(text.replace(",", "\t").encode("utf-16"))
    write_table(read_table("t.csv"), "x.xlsx")
    for name in ("t.csv", "w.csv", "u.tsv", "x.xlsx"):
        printed = run(f"design {name} --model quadratic --out {name}.csv")
        assert ("Windows-1252" in printed.err) == (name == "w.csv")
        assert Path(f"{name}.csv").read_bytes() == Path("t.csv.csv").read_bytes()


def test_ranges_give_the_levels_that_one_would_type(run):
    result = run(
        "design --factor x=-0.3:0.3:7 --where -x<=0.2 --model -1+x --runs 6 --no-repeats --json"
    )
    assert sorted(row["x"] for row in result["design"]) == [-0.2, -0.1, 0, 0.1, 0.2, 0.3]


def test_numbers_as_labels_survive_the_round_trip(run):
    problem = "--factor lot=1.1,1.10,2 --factor s=+,-,=a --categorical lot --model linear --json"
    made = run(f"design {problem} --runs 9 --out p.csv")
    assert "lot[H.1.10]" in made["parameters"]
    assert run(f"check p.csv {problem}")["value"] == pytest.approx(1)


def test_a_mixture_crossed_with_a_factor(run):
    result = run("design --mixture a,b,c --lattice 4 --factor t=1,2 --model linear --json")
    assert (result["candidates"], result["value"]) == (30, pytest.approx(1 / 3))


def test_runs_already_made(run):
    Path("made.csv").write_text("x,result\n1,3.2\n1,\n")
    result = run("design --factor x=-1:1:5 --model linear --runs 2 --made made.csv --json")
    assert result["design"] == [{"run": 3, "x": -1}, {"run": 4, "x": -1}]


def test_runs_made_in_several_rounds_all_count(run):
    Path("a.csv").write_text("x,result\n0,1\n0,2\n0,3\n0,4\n")
    Path("b.csv").write_text("X\n-1\n1\n")
    result = run(f"design {LINE} --runs 2 --made a.csv --made b.csv --json")
    assert (result["made"], sorted(row["x"] for row in result["design"])) == (6, [-1, 1])
    Path("b.csv").write_text("x\n-1\noops\n")
    assert "b.csv, row 3" in run(f"design {LINE} --runs 2 --made a.csv --made b.csv", 2).err


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
@pytest.mark.slow
def test_recorded_results_are_replaced_only_by_force(run, name):
    run(f"design {LINE} --out {name}")
    run(f"design {LINE} --runs 4 --out {name}")
    write_table(read_table(name).assign(**{"yield": [1, 2, None, None]}), name)
    before = Path(name).read_bytes()
    assert "'yield' that would be lost" in run(f"design {LINE} --runs 5 --out {name}", 2).err
    assert Path(name).read_bytes() == before
    run(f"design {LINE} --runs 5 --out {name} --force")
    assert list(read_table(name).columns) == ["run", "x"]
    run(f"design {TABLE} --out {name}")  # another problem's design is an ordinary older file


def test_check_reports_rows_outside_the_candidates(run):
    Path("p.csv").write_text("x\n-1\n0.1\n2\n")
    assert "2 not among the candidates: row 3, 4" in run(f"check p.csv {LINE}").out


def test_screen(run):
    result = run(f"screen {LINE} --out kept.csv --core core.csv --json")
    assert result["kept"] == [{"x": -1}, {"x": 0}, {"x": 1}]
    assert Path("kept.csv").read_text() == Path("core.csv").read_text() == "x\n-1\n0\n1\n"


@pytest.mark.parametrize(
    ("problem", "other"),
    [
        ("f.npy", "f.npy --subsystem f1"),
        (TABLE, f"{TABLE} --raw-units"),
        (LINE, f"{LINE} --costs 2+x"),
    ],
)
def test_a_certificate_verifies_for_its_own_problem_only(run, problem, other):
    run(f"design {problem} --certificate proof.json")
    bounds = run(f"verify proof.json --json {problem}")["certificate"]
    assert float(Fraction(bounds["lower"])) == pytest.approx(0.2)
    assert Fraction(bounds["lower"]) <= Fraction(1, 5) <= Fraction(bounds["upper"])
    assert "certificate rejected" in run(f"verify proof.json {other}", code=4).err


@pytest.mark.parametrize("rule", ["best", "paper"])
def test_a_removal_verifies_for_its_own_problem_only(run, rule):
    made = run(f"screen {LINE} --rule {rule} --certificate proof.json --json")
    checked = run(f"verify proof.json {LINE} --json")
    counts = {"kept": 3, "removed": made["candidates"] - 3, "unproved": 0}
    assert made["removal"] == checked["removal"] == counts
    assert made["kept"] == checked["kept"] == [{"x": -1}, {"x": 0}, {"x": 1}]
    assert "certificate rejected" in run(f"verify proof.json {LINE} --costs 2+x", code=4).err


def test_points_without_a_proof_stay_in_the_table(run, monkeypatch):
    monkeypatch.setattr("eopt.proof.witnesses.attempts", lambda *_: iter([]))
    summary = run("screen f.npy --certificate proof.json --out kept.csv").out
    assert "6 of those are kept only for want of a proof" in summary
    assert len(read_table("kept.csv")) == 9


def test_regressors_with_costs_prior_and_subsystem(run):
    np.save("c.npy", np.full(9, 2.0))
    np.save("p.npy", np.eye(3))
    np.save("k.npy", [0, 1, 0])
    Path("p.csv").write_text(",f2,f1,f0\nf2,1,0,0\nf1,0,1,0\nf0,0,0,1\n")
    for options, value in {
        "--costs c.npy": 0.1,
        "--prior p.npy": 1.2,
        "--prior p.csv": 1.2,
        "--subsystem k.npy": 1,
        "--subsystem f2": 0.25,
    }.items():
        assert run(f"design f.npy {options} --out d.csv --json")["value"] == pytest.approx(value)
        checked = run(f"check d.csv --candidates f.npy {options} --json")
        assert checked["value"] == pytest.approx(value)


def test_information_matrices(run):
    np.save("h.npy", [np.diag([4.0, 0]), np.diag([0, 4.0])])
    assert run("design h.npy --information --json")["value"] == pytest.approx(2)
    assert "--information" in run("design h.npy").err


def test_not_converged_has_its_own_exit_code(run):
    square = "--factor x=-1:1:201 --factor y=-1:1:201 --where x+y<=0.3 --model quadratic"
    result = run(f"design {square} --time-limit 0 --out d.csv --json", code=3)
    assert not result["converged"]
    assert 0 < result["value"] < result["bound"]
    assert Path("d.csv").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("desing", "invalid choice"),
        ("design --model linear", "give the candidates"),
        ("design t.csv", "give a model"),
        ("design t.csv u.csv", "unexpected u.csv"),
        ("design none.csv --model linear", "cannot read none.csv"),
        ("design none.npy", "cannot read none.npy"),
        ("design objects.npy", "not a .npy array of numbers"),
        ("design t.csv --model 'temp + 1'", "'temp' is not in t.csv, which has 'Température'"),
        (f"design {TABLE} --factor x=1,2", "--factor makes a grid"),
        (f"design {TABLE} --where 'p (bar) > 3'", "region is empty"),
        (f"design {TABLE} --where 'p (bar) < 3'", r"p \(bar\)\^2 are aliased"),
        (f"design {TABLE} --where 'p (bar) < 3' --runs 9", r"p \(bar\)\^2 are aliased"),
        (f"screen {TABLE} --where 'p (bar) < 3'", r"p \(bar\)\^2 are aliased"),
        (f"design {TABLE} --runs 5", "6"),
        (f"design {TABLE} --runs 0", "runs must be"),
        (f"design {TABLE} --runs 6 --seed -1", "seed must be"),
        (f"design {TABLE} --runs 6 --costs Température", "--costs cannot be combined with --runs"),
        (f"design {TABLE} --runs 6 --tol 0.1", "--tol is for weights"),
        (f"design {TABLE} --seed 0", "--seed is for a run sheet"),
        (f"design {TABLE} --tol nan", "tol must be"),
        (f"design {TABLE} --out ./t.csv", "also an input"),
        (f"design {TABLE} --out link.csv", "also an input"),
        ("design f.npy --certificate f.npy", "also an input"),
        ("screen f.npy --certificate f.npy", "also an input"),
        (f"design {LINE} --runs 3 --made t.csv --out t.csv", "also an input"),
        (f"design {TABLE} --out a.csv --certificate a.csv", "also the file of --out"),
        (f"design {TABLE} --out a.txt", "must end in .csv"),
        (f"design {TABLE} --out a.csv --plot a.jpg", "must end in .png"),
        (f"design {TABLE} --out no/a.csv", "no folder no"),
        (f"design {TABLE} --certificate .", "not a file"),
        ("design f.npy --model linear", "--model needs a table or a grid"),
        ("design f.npy --plot a.png", "--plot needs a table or a grid"),
        ("design --factor x --model linear", "NAME=LOW:HIGH:COUNT"),
        ("design --factor x=1:0 --model linear", "a range is"),
        ("design --factor x=0:1:0.1 --model linear", "a range is"),
        ("design --factor x=0,5:1,5:3 --model linear", "with decimal points"),
        (f"design {LINE} --model linear", "--model is given twice"),
        (f"design {LINE} --runs 3 --made t.csv --made ./t.csv", "one file twice"),
        ("design --factor x=1,2,3O --model linear", "'3O' is not a number"),
        ("design --factor x=0:1:1e12 --model linear", "too large"),
        ("design --factor x=0:1:4e4 --factor y=0:1:4e4 --where x<y --model x+z", "'z' is not in"),
        ("check t.csv --candidates f.npy", "'index' is not in t.csv"),
        ("verify none.json f.npy", "none.json"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(run, folder, line, message):
    os.link("t.csv", "link.csv")
    np.save("objects.npy", np.array([{}]), allow_pickle=True)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    printed = run(f"{line} --quiet", code=2)
    assert printed.out == ""
    assert re.fullmatch(f"eopt: error: .*{message}.*\n", printed.err)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("stage", ["eopt.models.Problem.plot", "os.fsync"])
def test_an_interrupt_leaves_the_old_file_and_no_part_of_a_new_one(run, folder, monkeypatch, stage):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    Path("d.csv").write_text("old")
    monkeypatch.setattr(stage, interrupt)
    assert run(f"design {LINE} --out d.csv --plot d.png --quiet", 130).err == "eopt: interrupted\n"
    assert Path("d.csv").read_text() == "old"
    assert sorted(path.name for path in folder.iterdir()) == ["d.csv", "f.npy", "t.csv"]


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.slow
def test_long_work_shows_progress_and_stops_on_ctrl_c(folder):
    line = "design --factor x=0:1:4e4 --factor y=0:1:4e4 --where x<y --model linear --out d.csv"
    with python(
        "-m", "eopt", *line.split(), preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        first = process.stderr.readline()
        process.send_signal(signal.SIGINT)
        out, rest = process.communicate()
    assert re.fullmatch(r"eopt: \d+ s: building the candidates\n", first)
    assert (process.returncode, out) == (130, "")
    assert rest.endswith("eopt: interrupted\n")
    assert not Path("d.csv").exists()


def test_quiet_shows_no_progress(run, monkeypatch):
    design = Problem.design
    monkeypatch.setattr(_terminal, "DELAY", 0.01)
    monkeypatch.setattr(
        Problem, "design", lambda *a, **k: threading.Event().wait(0.2) or design(*a, **k)
    )
    assert "solving on 5 candidates" in run(f"design {LINE}").err
    assert run(f"design {LINE} --quiet").err == ""


def test_help_has_examples_and_loads_no_numerical_library():
    out, imports = python("-X", "importtime", "-m", "eopt", "design", "--help").communicate()
    assert "examples:\n  eopt design --factor" in out
    assert "eopt.cli" in imports
    assert not re.search("numpy|pandas|formulaic|matplotlib", imports)


def test_the_summary_suits_any_terminal(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    assert main(["design", "--factor", "é=a\x1b[2J,b", "--model", "linear"]) == 0
    printed = stream.buffer.getvalue()
    assert b"lambda1" in printed
    assert b"\x1b" not in printed


def test_every_option_is_in_the_reference():
    reference = (ROOT / "docs" / "command.md").read_text(encoding="utf-8")
    options = set(re.findall(r'"(--[a-z-]+)"', Path(_parser.__file__).read_text(encoding="utf-8")))
    assert len(options) > 30
    assert [option for option in options if f"`{option}" not in reference] == []


def test_the_summary_lists_the_parameters_of_a_retired_level(run):
    Path("made.csv").write_text("x,resin\n0,cedar\n1,ash\n")
    problem = "--factor x=0,1 --factor resin=ash,birch,cedar --where \"resin != 'cedar'\""
    result = run(f"design {problem} --model linear --made made.csv --runs 4 --json")
    assert len(result["parameters"]) == 4
    assert list(result["worst"]) == result["parameters"]
