"""Certificates, priors and subsystems for tables that an earlier release read otherwise."""

import itertools
import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from eopt import Certificate, CertificateError, InputError
from eopt.cli import main
from eopt.models import Problem
from eopt.tables import read_table

GRID = list(itertools.product([1, 2, 4], [10, 20, 50]))
UNITS = "x,t\n" + "".join(f"{x},{t} °C\n" for x, t in GRID)
TYPES = "PtType,x,t\n" + "".join(f"{i % 2},{x},{t}\n" for i, (x, t) in enumerate(GRID))
BLENDS = "a,b\n100,0\n50,50\n0,100\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return main(shlex.split(line))


@pytest.mark.parametrize(
    ("table", "model", "options"),
    [
        (UNITS, "linear", "--categorical t"),
        (TYPES, "linear", "--columns PtType,x,t"),
        (BLENDS, "0+a+b+a:b --mixture a,b", "--raw-units"),
    ],
    ids=["units", "bookkeeping", "percentages"],
)
def test_verify_takes_the_earlier_reading_and_says_so(table, model, options, capsys):
    Path("t.csv").write_text(table, encoding="utf-8")
    assert run(f"design t.csv --model {model} {options} --certificate p.json --json") == 0
    designed = json.loads(capsys.readouterr().out)
    assert run(f"verify p.json t.csv --model {model} --json") == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["parameters"] == designed["parameters"]
    assert f"only with {options}\n" in printed.err

    Path("t.csv").write_text(table + table.splitlines()[1], encoding="utf-8")
    assert run(f"verify p.json t.csv --model {model}") == 4


def test_a_problem_rejects_it_and_names_the_option():
    Path("t.csv").write_text(TYPES)
    assert run("design t.csv --model linear --columns PtType,x,t --certificate p.json") == 0
    with pytest.raises(CertificateError, match="give --columns PtType,x,t"):
        Problem(read_table("t.csv"), "linear").verify(Certificate.load("p.json"))


def test_verify_counts_summary_rows_as_trials():
    table = "name,x\na,1\nb,2\nc,6\n{},3\n{},2.646\n"
    Path("t.csv").write_text(table.format("d", "e"))
    assert run("design t.csv --model linear --certificate p.json") == 0
    Path("t.csv").write_text(table.format("Mean", "SD"))
    assert run("design t.csv --model linear") == 2
    assert run("verify p.json t.csv --model linear") == 0


def test_a_prior_or_a_subsystem_can_make_a_bookkeeping_column_a_factor():
    Path("t.csv").write_text(TYPES)
    table = read_table("t.csv")
    assert Problem(table, "linear", prior=np.eye(3)).factors == ("x", "t")
    assert Problem(table, "linear", prior=np.eye(4)).factors == ("PtType", "x", "t")
    assert Problem(table, "linear", subsystem="PtType").factors == ("PtType", "x", "t")
    with pytest.raises(InputError, match=r"shape \(3, 3\)"):
        Problem(table, "linear", prior=np.eye(5))


SQUARE = "".join(
    f"{s},{t}\n" for s, t in zip([1, 2, 5, 10, 20, 50], [1, 6, 3, 5, 2, 4], strict=True)
)
SPEEDS = "v;t\n500 rpm;1\n{0} rpm;1\n500 rpm;2\n{0} rpm;2\n800 rpm;2\n"


@pytest.mark.parametrize(
    ("table", "then", "now"),
    [
        ("Standard,t\n" + SQUARE, "--columns t", ""),
        (",x\n0,1\n1,5\n0,2\n1,9\n", "--columns row,x", ""),
        (SPEEDS.format("1.500"), "--decimal .", "--decimal ,"),
        (SPEEDS.format("1.500"), "--decimal .", ""),
        (SPEEDS.format("1 500"), "--categorical v", ""),
        (SPEEDS.format("1,500"), "--categorical v", ""),
        ("x,t\n1.500,1\n2,1\n4,2\n", "--decimal .", "--decimal ,"),
    ],
)
def test_verify_takes_the_readings_of_the_second_release(table, then, now, capsys):
    Path("t.csv").write_text(table)
    assert run(f"design t.csv --model linear {then} --certificate p.json") == 0
    assert run(f"verify p.json t.csv --model linear {now}") == 0
    assert "read it, and is verified for that model" in capsys.readouterr().err


def test_verify_skips_a_first_row_of_words_as_the_second_release_did():
    Path("t.csv").write_text("N,P\n1,0\n0,1\n1,1\n")
    assert run("design t.csv --model linear --certificate p.json") == 0
    Path("t.csv").write_text("N,P\nnil,nil\n1,0\n0,1\n1,1\n")
    assert run("design t.csv --model linear") == 2
    assert run("verify p.json t.csv --model linear") == 0
