"""The command on several files at once, on incomplete ones, and its way out of each refusal."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

LINE = "--factor x=1:3:3 --model linear"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_files_of_runs_made_must_agree_in_their_units(run):
    Path("a.csv").write_text("x\nmg\n1\n2\n")
    Path("b.csv").write_text("X\n1 g\n3 g\n")
    error = run(f"design {LINE} --runs 2 --made a.csv --made b.csv", 2).err
    assert "in g in b.csv, but in mg in a.csv" in error


def test_blocks_with_one_label_in_two_files_get_a_warning(run):
    Path("a.csv").write_text("block,x\n1,1\n1,3\n2,1\n")
    line = f"design {LINE} --runs 2 --blocks 1 --made a.csv --made b.csv"
    for block, warned in ((2, True), (3, False)):
        Path("b.csv").write_text(f"Block,x\n{block},1\n{block},2\n")
        assert ("have the blocks '2', whose runs are merged" in run(line).err) == warned


def test_thousands_before_a_unit_survive_the_round_trip(run):
    Path("c.csv").write_text("v;t\n750 rpm;0,5\n1.250 rpm;0,5\n750 rpm;1,125\n1.250 rpm;1,125\n")
    problem = "c.csv --model linear --decimal , --json"
    run(f"design {problem} --runs 4 --out p.csv")
    checked = run(f"check p.csv --candidates {problem}")
    assert (checked["value"], checked["outside"]) == (pytest.approx(1), [])
    Path("q.csv").write_text("v,t\n1.250 rpm,1.125\n750 rpm,1.125\n")
    after = run(f"design {problem} --runs 2 --made p.csv --made q.csv")
    assert after["value"] == pytest.approx(1)


def test_incomplete_units_are_left_out_before_they_get_treatments(run):
    Path("u.csv").write_text("pig,kg,fee\n1,30,1\n2,NA,1\n3,40,1\n4,35,\n5,45,2\n6,32,1\n")
    line = "design u.csv --factor diet=a,b --per pig=1 --model kg+diet --coded --effort 0.02"
    line += " --limit 'sum(fee) <= 9'"
    assert "--drop-incomplete" in run(line, 2).err
    assert "2 of 6 candidates" in run(f"{line} --drop-incomplete").err
    sheet = run(f"{line} --drop-incomplete --json")["design"]
    assert sorted(row["pig"] for row in sheet) == [1, 3, 5, 6]


def test_a_proof_on_complete_rows_verifies(run):
    Path("c.csv").write_text("x\n1\nNA\n2\n4\n")
    problem = "c.csv --model linear --drop-incomplete"
    run(f"design {problem} --certificate p.json")
    assert run(f"verify p.json {problem} --json")["candidates"] == 3


def test_our_own_sheets_are_checked_without_a_warning(run):
    for options in ("", "--runs 4"):
        run(f"design {LINE} {options} --out p.csv")
        assert run("check p.csv --model linear").err == ""


@pytest.mark.parametrize(
    ("text", "line", "advice"),
    [
        ("x,lot\n0,7\n1,7\n", "check t.csv --model linear", "leave it out with --ignore"),
        ("a,b\n50,48.9\n98.9,0\n", "design t.csv --mixture a,b --model linear", "not 100; correct"),
        ("", "design --mixture a,b,c --lattice 30000 --model linear", "the limit is 20,000"),
        ("", f"design {LINE} --drop-incomplete", "is for a table of candidates"),
        ("x,y\n1,\n,2\n", "design t.csv --model linear --drop-incomplete", "every row"),
    ],
)
def test_a_refusal_names_a_way_forward(run, text, line, advice):
    Path("t.csv").write_text(text)
    assert advice in run(line, 2).err


@pytest.mark.parametrize("model", ["*".join(f"x{i}" for i in range(20)), ".^9"])
def test_a_huge_formula_is_refused_before_it_is_expanded(run, monkeypatch, model):
    monkeypatch.setattr("eopt.models.terms.formula.Formula", lambda _: pytest.fail("expanded"))
    factors = " ".join(f"--factor x{i}=0,1" for i in range(20))
    assert "limit is 2000 parameters" in run(f"design {factors} --model {model}", 2).err


@pytest.mark.slow
def test_letters_that_the_default_font_lacks_get_a_font_or_one_line(run):
    # Of matplotlib's own fonts only STIX has the first letter, and none has the second.
    for letter, lines in (("\u2a0c\u2a10\U0001d49c", 0), ("\U00013000", 1)):
        Path("c.csv").write_text(f"x{letter},z\n0,0\n1,0\n0,1\n1,1\n", encoding="utf-8")
        printed = run("design c.csv --model linear --plot p.png --report r.png")
        assert printed.err.count("\n") <= lines and "Glyph" not in printed.err


@pytest.mark.skipif(os.name != "posix", reason="needs SIGPIPE's error")
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-m", "eopt", "--help"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=environment)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
