"""The command's words for ranges, blocks and limits, and what it says of a sheet."""

import os
import re
from pathlib import Path

import pandas as pd
import pytest

from eopt.exact.search.archive import Archive

LINE = "--factor x=0:1 --model quadratic"
QUICK = "--effort 0.02"
SMALL = "--factor x=0,1,2 --factor c=A,B --model linear"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_sheet_on_a_range_states_its_steps_and_checks_on_its_own_ranges(run):
    out = run(f"design {LINE} --runs 5 {QUICK} --out p.csv").out
    assert re.search(r"Resolution +x in steps of 0\.01\n", out)
    assert re.search(r"Efficiency +at least (100|99\.9999)% ", out)
    checked = run("check p.csv --model quadratic --json")
    assert (checked["candidates"], checked["value"]) == (None, pytest.approx(0.2))
    assert checked["diagnostics"]["error_df"] == 2


def test_a_proof_on_a_range_says_which_grid_it_is_for(run):
    made = run(f"design {LINE} --certificate p.json --json")
    assert (made["candidates"], made["grid"]) == (101, "a grid with 101 levels of x")
    assert "the result is for a grid with 101 levels of x" in run(f"verify p.json {LINE}").out


def test_a_whole_trade_gives_the_d_optimal_sheet(run):
    line = f"design --factor x=-1,0,1 --model quadratic --runs 15 {QUICK} --json"
    for trade, centre in (("0%", 9), ("100%", 5)):
        assert [row["x"] for row in run(f"{line} --trade {trade}")["design"]].count(0) == centre


def test_a_time_limit_gives_the_best_sheet_so_far(run):
    result = run(f"design {LINE} --factor y=0:1 --runs 7 --time-limit 0 --json")
    assert result["stopped"] and 0 < result["value"] <= result["bound"]


def test_ctrl_c_prints_the_best_sheet_and_writes_nothing(run, monkeypatch):
    def offer(watch, runs):
        if watch.front:
            raise KeyboardInterrupt
        return original(watch, runs)

    original = Archive.offer
    monkeypatch.setattr(Archive, "offer", offer)
    printed = run(f"design {LINE} --runs 50 --out p.csv --report p.png", code=130)
    assert len(re.findall(r"(?m)^ *\d+ +[\d.]+$", printed.out)) == 50
    assert re.search("Stopped +by an interrupt", printed.out)
    assert (printed.err, os.listdir()) == ("eopt: interrupted; no file was written\n", [])


@pytest.mark.slow
def test_reruns_in_blocks_leave_no_copies(run):
    for options in ("--blocks 3,3", "--blocks 4,4 --seed 1", "--runs 5"):
        run(f"design {LINE} {options} {QUICK} --out p.csv")
        assert os.listdir() == ["p.csv"]
        data = Path("p.csv").read_bytes()
        os.remove("p.csv")  # and with it the mark, so that only the content tells
        Path("p.csv").write_bytes(data)


def test_a_report_is_replaced_with_no_copy(run):
    for model in ("linear", "quadratic"):
        run(f"design --factor x=0,1,2 --model {model} --report r.svg")
    assert os.listdir() == ["r.svg"]


def test_units_are_crossed_with_treatments(run):
    Path("u.csv").write_text("name,tag,kg\nAl,007,31\nBo,012,38\nCy,009,35\nDi,031,44\n")
    problem = "u.csv --factor diet=1,2 --categorical diet --per tag=1 --model linear"
    assert run(f"design {problem} {QUICK} --out p.csv --json")["factors"] == ["kg", "diet"]
    sheet = pd.read_csv("p.csv", dtype=str)
    assert sorted(sheet["tag"]) == ["007", "009", "012", "031"]
    assert run(f"check p.csv --candidates {problem} --json")["broken"] == []
    sheet.assign(tag="007").to_csv("p.csv", index=False)
    assert re.search(
        "Broken +per tag=1: .* 4 at '007'", run(f"check p.csv --candidates {problem}").out
    )


def test_a_limit_on_a_mean_goes_with_weights(run):
    result = run("design --factor x=-1,1 --model linear --limit 'mean(x == 1) <= 0.25' --json")
    assert [row["weight"] for row in result["design"]] == pytest.approx([0.75, 0.25], abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--trade 5%", "--trade is for a run sheet"),
        ("--runs 4 --trade 5", "as in 5%"),
        ("--blocks 2", "give the number of runs"),
        ("--runs 4 --blocks day", "write their number"),
        ("--runs 4 --per c", "as unit=1"),
        ("--limit 'sum(x) <= 3'", "give --runs"),
        ("--limit 'mean(x) <= 1' --costs 1+x", "cannot go with limits on weights"),
        ("--blocks 3,3 --certificate p.json", "--blocks cannot go with --certificate"),
        ("--blocks 3,3 --subsystem Intercept", "the blocks' effects hide"),
        ("--budget 2 --costs 1+x", "budget"),
        ("--coded --raw-units", "opposite"),
        ("--report r.doc", "must end in .png"),
        ("--plot r.png --report r.png", "also the file of --plot"),
        ("--factor z=0:1 --per z=1", "'z' is a range"),
        ("--factor z=0:1 --categorical z", "is continuous"),
    ],
)
def test_what_is_not_supported_is_refused(run, options, message):
    assert message in run(f"design {SMALL} {options}", code=2).err
    assert os.listdir() == []


def test_the_summary_says_when_a_sheet_is_optimal(run):
    command = "design --factor x=0,1,2 --factor y=0,1,2 --model quadratic --runs 7 --effort 0.05"
    assert run(f"{command} --json")["optimal"] is True
    for more, optimal in [("", True), ("--blocks 1", False)]:
        said = run(f"{command} {more}").out
        assert ("Optimal     yes" in said) == optimal and "Settings    7 distinct" in said
        assert ("no sheet may come near it" in said) != optimal


@pytest.mark.parametrize("region", ["", "--factor x=0:10", "--factor x=0,5,10 --costs 1+x"])
def test_weights_are_checked_as_json(run, region):
    Path("w.csv").write_text("x,weight\n0,0.2\n5,0.6\n10,0.2\n")
    assert run(f"check w.csv --model quadratic {region} --json")["optimal"] is (
        "costs" not in region
    )


def test_weights_on_a_range_that_time_cuts_short_get_no_estimate(run):
    found = run("design --factor x=0:10 --model quadratic --time-limit 0 --json", code=3)
    assert found["estimated_efficiency"] is None and found["value"] < 0.2 <= found["bound"]
