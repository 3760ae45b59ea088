"""What 0.2.0 wrote still opens: its sheets check to the same λ1, and its proofs verify.

Run in a folder with a release on PYTHONPATH, this file has that release write the stored files.
"""

import contextlib
import io
import json
import shlex
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

import eopt
from eopt.cli import main
from reproduce.benchmark import report, store

STORED = Path(__file__).parents[1] / "released" / "0.2.0"
OVEN = "--factor temp=300:400 --factor time=3:7 --where 'temp + 20*time <= 500'"
PAINT = "--mixture resin,filler,solvent --factor resin=40:60 --factor filler=10:30"
SIX_RANGES = " ".join(f"--factor {name}=0:1" for name in "abcdef")
THIRTEEN_RANGES = " ".join(f"--factor {name}=0:1" for name in "abcdefghijklm")

# The file; the options that `design` and `check` share; those of `design` alone.
DESIGNS = {
    "ranges.csv": (f"{OVEN} --model quadratic", "--runs 8"),
    "ranges.xlsx": (f"{OVEN} --model interactions", "--runs 6"),
    "blocks.csv": ("--factor variety=A,B,C,D --model linear --blocks 4", "--runs 12"),
    "blocks.xlsx": (f"{OVEN} --model linear --blocks 3,3,2", ""),
    "budget.csv": ("--factor dose=0:100:5 --model quadratic --costs 10+dose --budget 400", ""),
    "budget.xlsx": ("--factor dose=0:100 --model linear --costs 10+dose --budget 300", ""),
    "mixture.csv": (f"{PAINT} --model quadratic", "--runs 8"),
    "mixture.xlsx": ("--mixture a,b,c --lattice 6 --factor t=20,60 --model linear", "--runs 8"),
    "logarithm.csv": ("--factor dose=1:100 --model 'log(dose) + log(dose)^2' --coded", "--runs 5"),
    "quota.csv": (
        "--factor heat=1,2,3 --factor resin=ash,birch --model linear "
        "--per resin=4 --limit 'mean(heat) <= 1.8'",
        "",
    ),
    "weights.csv": (f"{OVEN} --model linear", ""),
    "limited_weights.xlsx": ("--factor x=0:1:11 --model quadratic --limit 'mean(x) <= 0.3'", ""),
}

# Regressors here take only + - * and /, which round alike on every machine.
PROVED = {
    "table": "plots.csv --model linear --costs cost --subsystem depth",
    "one_range": "--factor x=0:10 --model quadratic",
    "graded_range": "--factor x=0.5:50 --model 'x + I(1/x)' --coded",
    "cut_ranges": "--factor x=0:1 --factor y=0:2 --where 'x + y <= 0.5' --model linear",
    "range_and_labels": "--factor x=-1:3 --factor g=A,B,C --where \"g != 'C'\" --model linear",
    "corner_of_ranges": f"{SIX_RANGES} --where 'a + b + c + d + e + f <= 1.1' --model linear",
    "many_ranges": f"{THIRTEEN_RANGES} --model 'a + g + m' --coded",
    "lattice": "--mixture a,b,c --lattice 6 --model quadratic",
    "bounded_mixture": f"{PAINT} --model linear",
}
REMOVALS = ["table", "one_range", "cut_ranges", "lattice", "bounded_mixture"]
PLOTS = {"depth": [1, 2, 4, 7, 9, 3], "soil": ["clay", "sand"] * 3, "cost": [1, 1, 2, 3, 5, 1]}

X = np.arange(-8, 9) / 8
F = np.column_stack([X**0, X, X * X])
CONSTRAINED = {
    "caps": {"caps": 1 / 8, "prior": np.eye(3) / 16},
    "rows": {"constraints": [LinearConstraint(X, lb=0.25), LinearConstraint(X < 0, 0.25, 0.25)]},
}


def run(line):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main([*shlex.split(line), "--json", "--quiet"]) == 0
    return json.loads(printed.getvalue())


def stored(name):
    return json.loads(Path(name).read_text(encoding="utf-8"))


@pytest.fixture(autouse=True)
def _among_the_stored_files(monkeypatch):
    monkeypatch.chdir(STORED)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_checks_to_the_value_that_it_had(name):
    then = stored("printed.json")[name]
    now = run(f"check {name} {DESIGNS[name][0]}")
    assert now["value"] == pytest.approx(then["value"], rel=1e-9)
    assert now["value"] <= now["bound"] * (1 + 1e-9)
    assert (now["rows"], now["outside"], now["broken"]) == (len(then["design"]), [], [])
    for key in ("format", "version", "factors", "parameters", "block_column", "weight_column"):
        assert now[key] == then[key], key
    assert now["spent"] == pytest.approx(then["spent"])


def test_a_sheet_in_blocks_serves_as_the_runs_made():
    options = "--factor variety=A,B,C,D --model linear --blocks 1 --runs 4 --effort 0.05"
    now = run(f"design {options} --made blocks.csv")
    assert sorted(row["variety"] for row in now["design"]) == ["A", "B", "C", "D"]
    assert {row["block"] for row in now["design"]} == {5}
    assert (now["made"], now["value"]) == (12, pytest.approx((12 * 8 / 9 + 4) / 16))


def lost_keys(then, now):
    """The keys that are gone from an object or from its diagnostics, or that hold another type."""
    pairs = [(then, now), (then.get("diagnostics", {}), now.get("diagnostics", {}))]
    return [
        key
        for old, new in pairs
        for key, value in old.items()
        if key not in new or (value is not None and not isinstance(new[key], type(value)))
    ]


def json_commands(folder):
    shared, own = DESIGNS["quota.csv"]
    return {
        "design": f"design {shared} {own} --effort 0.05",
        "design weights": f"design {PROVED['table']} --certificate {folder}/proof.json",
        "check": f"check blocks.csv {DESIGNS['blocks.csv'][0]}",
        "screen": f"screen {PROVED['lattice']}",
        "verify": f"verify lattice.certificate.json {PROVED['lattice']}",
        "verify removal": f"verify lattice.removal.json {PROVED['lattice']}",
    }


@pytest.mark.parametrize("name", json_commands("."))
def test_the_json_keeps_its_keys(name, tmp_path):
    now = run(json_commands(shlex.quote(str(tmp_path)))[name])
    assert lost_keys(stored("printed.json")[name], now) == []


@pytest.mark.parametrize("name", PROVED)
def test_a_certificate_verifies(name):
    then = stored(f"{name}.certificate.json")
    now = run(f"verify {name}.certificate.json {PROVED[name]}")
    assert now["certificate"] == {"lower": then["lower"], "upper": then["upper"]}


@pytest.mark.parametrize("name", REMOVALS)
def test_a_proof_of_removal_verifies_and_keeps_the_same_rows(name):
    now = run(f"verify {name}.removal.json {PROVED[name]}")
    assert now["removal"]["removed"] > 0
    assert now["kept"] == stored("printed.json")[f"{name}.removal.json"]


@pytest.mark.parametrize("name", CONSTRAINED)
def test_a_certificate_under_constraints_verifies(name):
    path = f"{name}.certificate.json"
    assert eopt.verify(path, F, **CONSTRAINED[name]).lower == Fraction(stored(path)["lower"])
    with pytest.raises(eopt.CertificateError):
        eopt.verify(path, F)


def test_the_results_of_the_benchmark_are_reported_whole():
    """The file is a part of the one that came with 0.2.0, with a problem of each kind."""
    results, then = store.load(Path("benchmark.json")), stored("benchmark.json")
    again = json.loads(store.dumps(results))
    assert again["problem_set"] == then["problem_set"]
    assert sorted(map(json.dumps, again["records"])) == sorted(map(json.dumps, then["records"]))
    table = report.report(results, "scaling.png")
    assert "eopt-benchmark, version 1" in table
    problems = {record["problem"] for record in then["records"]}
    assert {name for name in problems if f"`{name}`" not in table} == {"deletion-quadratic-120"}
    assert "## Does deletion pay?\n\nNot run." not in table  # that problem's place


def write_stored_files():
    pd.DataFrame(PLOTS).to_csv("plots.csv", index=False)
    printed = {}
    for name, (shared, own) in DESIGNS.items():
        effort = "" if "weights" in name else "--effort 0.05"
        printed[name] = run(f"design {shared} {own} {effort} --out {name}")
    for name, options in PROVED.items():
        run(f"design {options} --certificate {name}.certificate.json")
    for name in REMOVALS:
        path = f"{name}.removal.json"
        printed[path] = run(f"screen {PROVED[name]} --certificate {path}")["kept"]
    for name, options in CONSTRAINED.items():
        eopt.certify(F, **options).save(f"{name}.certificate.json")
    printed |= {name: run(line) for name, line in json_commands(".").items()}
    Path("proof.json").unlink()
    lines = (f"{json.dumps(name)}: {json.dumps(result)}" for name, result in printed.items())
    Path("printed.json").write_text("{" + ",\n".join(lines) + "}\n", encoding="utf-8")


if __name__ == "__main__":
    write_stored_files()
