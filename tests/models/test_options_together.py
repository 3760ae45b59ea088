"""Options that are each simple alone, posed together, with answers that are worked out by hand."""

import json
import re
import shlex
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from eopt import ConvergenceWarning, InputError
from eopt.cli import main
from eopt.models import Logistic, Nonlinear, Problem, Range

QUICK = "--effort 0.05"


class Outcome(NamedTuple):
    code: int
    result: dict | None
    said: str  # warnings and errors


@pytest.fixture
def attempt(capsys, tmp_path, monkeypatch):
    """Run a command line, with each keyword's columns in a file of that name."""
    monkeypatch.chdir(tmp_path)

    def attempt(line, **tables):
        for name, columns in tables.items():
            pd.DataFrame(columns).to_csv(f"{name}.csv", index=False)
        model = [] if "--model" in line else ["--model", "linear"]
        code = main([*shlex.split(line), *model, "--json", "--quiet"])
        printed = capsys.readouterr()
        return Outcome(code, json.loads(printed.out) if printed.out else None, printed.err)

    return attempt


@pytest.fixture
def run(attempt):
    def run(line, **tables):
        code, result, said = attempt(line, **tables)
        assert code == 0, said
        return result

    return run


def ranges(names, ends="0:1"):
    return " ".join(f"--factor {name}={ends}" for name in names)


def smallest_eigenvalue(*columns):
    """λ1 per run for an intercept and these regressors."""
    F = np.column_stack([np.ones(len(columns[0])), *columns])
    return np.linalg.eigvalsh(F.T @ F / len(F))[0]


def test_a_plan_that_differs_from_its_candidates_keeps_its_value_under_a_limit(attempt):
    code, result, said = attempt(
        "check plan.csv --candidates ovens.csv --columns heat --limit 'sum(days) <= 12'",
        ovens={"heat": [100, 150, 200], "days": [2, 2, 9]},
        plan={"heat": [100, 200] * 3, "days": [2] * 6},
    )
    assert (code, result["value"]) == (0, pytest.approx(1))
    assert len(result["outside"]) == 3 or "differ" in said + json.dumps(result)


def test_a_plan_that_differs_from_its_candidates_keeps_its_value_under_a_budget(attempt):
    code, result, said = attempt(
        "check plan.csv --candidates ovens.csv --costs price --budget 24",
        ovens={"heat": [100, 150, 200], "price": [12, 12, 12]},
        plan={"heat": [100, 200] * 3, "price": [4] * 6},
    )
    assert (code, result["value"]) == (0, pytest.approx(6))
    assert len(result["outside"]) == 6 or "differ" in said + json.dumps(result)


CURVED = f"{ranges('pqrst', '0:50')} --model 'log(p+1) + q + q^2 + r + r^2 + s + s^2 + t' --coded"
SLACK = "--limit 'mean(p) <= 50'"


def test_a_slack_limit_on_five_ranges_costs_nothing(run):
    free, limited = (run(f"design {CURVED} --runs 13 {QUICK} {limit}") for limit in ("", SLACK))
    assert limited["value"] >= 0.9 * free["value"] > 0.1
    assert limited["bound"] == pytest.approx(free["bound"], rel=1e-2)


def test_a_slack_limit_on_five_ranges_leaves_a_rating_alone(run):
    plan = pd.DataFrame(np.random.default_rng(1).choice([0, 24, 50], (16, 5)), columns=[*"pqrst"])
    free, limited = (run(f"check plan.csv {CURVED} {limit}", plan=plan) for limit in ("", SLACK))
    assert limited["efficiency"] == pytest.approx(free["efficiency"], rel=1e-2)
    d_efficiency = free["diagnostics"]["d_efficiency"]
    assert limited["diagnostics"]["d_efficiency"] == pytest.approx(d_efficiency, rel=0.05)
    stated = re.findall(r"([\d.]+)%", limited["caveat"] or "")
    assert all(float(share) <= 100 * free["efficiency"] + 5 for share in stated)


def test_a_quota_on_cut_ranges_reaches_the_edge_of_the_region(run):
    region = f"--factor x=2:9 --factor g=A,B,C --where 'x <= 6.8' {ranges('uvw')}"
    free, quota = (run(f"design {region} {size} {QUICK}") for size in ("--runs 9", "--per g=3"))
    assert sorted(row["g"] for row in quota["design"]) == [*"AAABBBCCC"]
    assert quota["value"] >= 0.9 * free["value"]


def test_runs_made_that_are_given_by_id_count_towards_a_quota(run):
    result = run(
        f"design fields.csv --columns lime --per farm=2 --made made.csv {QUICK}",
        fields={"id": [*"pqrstu"], "farm": ["hill"] * 3 + ["vale"] * 3, "lime": [1, 3, 2] * 2},
        made={"id": ["s", "t"]},
    )
    assert [row["farm"] for row in result["design"]] == ["hill", "hill"]


def test_runs_made_that_lack_the_column_of_a_quota_are_not_ignored(attempt):
    code, result, said = attempt(
        f"design cows.csv --factor feed=hay,silage --per cow=1 --made made.csv {QUICK}",
        cows={"cow": [11, 12, 13, 14, 15, 16], "age": [3, 8, 5, 4, 9, 6]},
        made={"age": [8, 4], "feed": ["hay", "silage"]},
    )
    if code == 0:
        assert sorted(row["cow"] for row in result["design"]) == [11, 13, 15, 16]
    else:
        assert code == 2
        assert "cow" in said


def test_a_quota_matches_levels_as_numbers(run):
    plan = {"x": [f"{k / 7:.15f}" for k in range(8)]}
    assert run("check plan.csv --factor x=0:1:8 --per x=1", plan=plan)["broken"] == []


def test_a_plan_on_a_narrow_peak_does_not_beat_an_unconditional_bound(run):
    problem = "--factor x=100:900 --model 'I(1/(1+((x-431.7)/0.03)**2))' --raw-units"
    x = np.array([431.7, 431.7, 100, 900, 900])
    value = smallest_eigenvalue(1 / (1 + ((x - 431.7) / 0.03) ** 2))
    checked = run(f"check plan.csv {problem}", plan={"x": x})
    assert checked["value"] == pytest.approx(value)
    assert checked["bound"] is None or checked["bound"] >= value * (1 - 1e-9)
    designed = run(f"design {problem} --runs 5 {QUICK}")
    assert designed["caveat"] or designed["bound"] is None or designed["bound"] >= value


@pytest.mark.parametrize("others", ["", "bcde", "bcdefg"], ids=len)
def test_a_function_is_coded_over_the_cut_range_whatever_the_other_factors(others):
    factors = {"dose": Range(0, 200)} | dict.fromkeys(others, Range(0, 1))
    problem = Problem(factors, " + ".join(["log(dose)", *others]), where="dose >= 7", coded=True)
    ends = problem.regressors(pd.DataFrame({"dose": [7, 200]} | dict.fromkeys(others, 0)))
    assert ends[:, problem.parameters.index("log(dose)")] == pytest.approx([-1, 1])


def test_a_cubic_on_seven_ranges_gets_a_sheet_under_a_budget(run):
    model = "--model 'a + b + c + d + e + f + g + g^2 + g^3' --coded"
    result = run(f"design {ranges('abcdefg')} {model} --costs 2+g --budget 40 {QUICK}")
    sheet = 2 * pd.DataFrame(result["design"]) - 1
    value = smallest_eigenvalue(*(sheet[name] for name in "abcdefg"), sheet.g**2, sheet.g**3)
    assert result["value"] == pytest.approx(len(sheet) * value)
    assert result["value"] > 0.1
    assert sum(2 + row["g"] for row in result["design"]) <= 40 + 1e-9


def test_weights_on_eleven_ranges_of_which_one_is_cut(run):
    result = run(f"design {ranges('abcdefghijk')} --where 'k >= 0.7'")
    # In coded units k is in [0.4, 1]. The other factors can be balanced at either end.
    shares = np.linspace(0, 1, 10001)[:, None, None]
    M = shares * np.outer([1, 0.4], [1, 0.4]) + (1 - shares) * np.ones((2, 2))
    assert result["value"] == pytest.approx(np.linalg.eigvalsh(M)[:, 0].max(), rel=1e-3)


def test_a_plan_in_a_sliver_of_a_range_is_rated(run):
    x = np.array([0, 0.06, 0.12])
    line = "check plan.csv --factor x=0:10 --where 'x <= 0.12' --model quadratic"
    result = run(line, plan={"x": x})
    assert result["value"] == pytest.approx(smallest_eigenvalue(x / 5 - 1, (x / 5 - 1) ** 2), 1e-4)
    assert result["outside"] == []
    assert result["bound"] is None or result["value"] <= result["bound"]


def test_a_limit_that_leaves_no_estimable_design_is_named(attempt):
    code, result, said = attempt(
        "check plan.csv --factor u=0,2 --factor v=0,3 --limit 'sum(v) <= 0'",
        plan={"u": [0, 0, 2, 2], "v": [0, 3, 0, 3]},
    )
    assert "sum(v) <= 0" in (said if code else " ".join(result["broken"]))


def test_rounding_noise_is_not_coded_as_a_regressor(attempt):
    """At every half hour, the round step of this range, the sine is 0."""
    model = "--model 'np.sin(2*np.pi*h) + np.cos(2*np.pi*h)' --coded"
    code, result, _ = attempt(f"design --factor h=0:183 {model} --runs 4 {QUICK}")
    if code != 2:
        angles = np.array([2 * np.pi * row["h"] for row in result["design"]])
        value = smallest_eigenvalue(np.sin(angles), np.cos(angles))
        assert result["value"] == pytest.approx(value, rel=1e-2)
        assert value > 0.1


RETIRED = "--factor x=1,3 --factor lot=P,Q,R --where \"lot != 'R'\" --runs 4 --made made.csv"
PARAMETERS = ["Intercept", "x", "lot[H.Q]", "lot[H.R]"]


def test_a_prior_goes_with_a_retired_level(attempt):
    made = {"x": [1, 3], "lot": ["R", "R"]}
    priors = (pd.DataFrame(np.eye(m) / 5, columns=PARAMETERS[:m]) for m in (3, 4))
    line = f"design {RETIRED} --prior prior.csv {QUICK}"
    results = [attempt(line, made=made, prior=prior).result for prior in priors]
    values = [result["value"] for result in results if result]
    assert values
    assert min(values) >= 1 - 1e-9  # the runs complete a factorial, which alone has λ1 = 1


def test_a_logistic_guess_goes_with_a_retired_level():
    made, values = pd.DataFrame({"x": [1, 3], "lot": ["R", "R"]}), []
    for m in (3, 4):
        try:
            model = Logistic("linear", dict.fromkeys(PARAMETERS[:m], 0))
            problem = Problem({"x": [1, 3], "lot": [*"PQR"]}, model, where="lot != 'R'")
            values.append(problem.run_sheet(4, made=made, effort=0.05).value)
        except InputError:
            continue
    assert values
    assert values == pytest.approx([1 / 4] * len(values))  # a factorial, with p(1 - p) = 1/4


def test_a_retired_level_with_too_few_runs_is_named(attempt):
    code, _, said = attempt(
        "design --factor u=10:20 --factor v=0:4 --factor lot=P,Q,R --where \"lot != 'R'\" "
        f"--model interactions --made made.csv --runs 9 {QUICK}",
        made={"u": [10, 20, 10, 12, 20], "v": [0, 4, 0, 1, 0], "lot": [*"RRRPQ"]},
    )
    assert code == 2
    assert re.search(r"(?<!H\.)\bR\b", said)
    assert not re.search("mixture|cent(re|er|ring)", said)


def test_blocks_with_one_name_in_two_files_get_a_warning(attempt):
    code, _, said = attempt(
        f"design --factor x=1,2,3 --blocks 1 --runs 2 --made may.csv --made june.csv {QUICK}",
        may={"block": [1, 1, 2, 2], "x": [1, 1, 1, 1]},
        june={"block": [1, 1, 2, 2], "x": [3, 3, 3, 3]},
    )
    assert code == 0
    assert "block" in said


def test_weights_on_a_range_find_the_support_between_its_steps():
    """For a·exp(-m·x), the optimum has 0 and the root of x = 1 + exp(-x), when a = m = 1."""
    decay = Nonlinear(lambda x, a, m: a * np.exp(-m * x.x), {"a": 1, "m": 1})
    plan = Problem({"x": Range(0, 12)}, decay).design()
    root, shares = 1.278464542761074, np.linspace(0, 1, 100001)[:, None, None]
    f = np.exp(-root) * np.array([1, -root])
    best = np.linalg.eigvalsh(shares * np.diag([1.0, 0]) + (1 - shares) * np.outer(f, f))[
        :, 0
    ].max()
    assert sorted(plan.table["x"]) == pytest.approx([0, root], abs=2e-3)
    assert plan.value == pytest.approx(best, rel=1e-6)
    assert plan.bound >= best * (1 - 1e-8)


def test_weights_on_a_circle_have_none_that_is_negligible():
    model = "sin(x) + cos(x) + sin(2*x) + cos(2*x)"
    plan = Problem({"x": Range(0, 2 * np.pi)}, model, raw_units=True).design()
    assert plan.value == pytest.approx(1 / 2, rel=1e-6)
    assert plan.weights.min() > 1e-3


def test_a_sheet_has_no_warning_about_a_gap_that_was_not_asked_for():
    def level(x, CL, V, KA):
        return KA / (V * KA - CL) * (np.exp(-CL / V * x.t) - np.exp(-KA * x.t))

    model = Nonlinear(level, {"CL": 0.15, "V": 8, "KA": 1}, relative=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        sheet = Problem({"t": Range(0, 120)}, model).run_sheet(8, effort=0.05)
    assert sheet.converged
    assert 0.8 < sheet.efficiency <= 1
