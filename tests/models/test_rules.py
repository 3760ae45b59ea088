"""Blocks, quotas, limits and budgets, in the experimenter's words."""

import itertools

import numpy as np
import pandas as pd
import pytest

from eopt import InputError
from eopt.models import Logistic, Problem, Range

QUICK = {"effort": 0.05}
SMALL = {"x": [0, 1, 2], "cat": ["A", "B"]}
POINTS = pd.DataFrame(itertools.product(*SMALL.values()), columns=list(SMALL))
UNITS = pd.DataFrame({"unit": list("uvwxyz"), "age": [21, 25, 34, 40, 52, 60]})
PAIRS = UNITS.merge(pd.DataFrame({"drug": ["new", "old"]}), how="cross")


def best(problem, sizes, allowed):
    """The largest total λ1 of any sheet on POINTS that is allowed."""
    F, columns = problem.regressors(POINTS), POINTS.to_records()
    sheets = (list(s) for n in sizes for s in itertools.combinations_with_replacement(range(6), n))
    return max(np.linalg.eigvalsh(F[s].T @ F[s])[0] for s in sheets if allowed(columns[s]))


def test_seven_treatments_in_blocks_of_three_are_balanced():
    problem = Problem({"v": list("ABCDEFG")}, "linear")
    plan = problem.run_sheet(21, blocks=7)
    assert list(plan.table) == ["run", "block", "v"]
    assert plan.table["block"].tolist() == sorted([*range(1, 8)] * 3)
    N = pd.crosstab(plan.table["v"], plan.table["block"]).to_numpy()
    assert (1 + 2 * np.eye(7) == N @ N.T).all()
    assert not plan.table.groupby("block")["v"].is_monotonic_increasing.all()
    checked = problem.check(plan.table.sample(frac=1, random_state=0), blocks=7)
    assert (checked.efficiency, checked.broken) == (pytest.approx(1), ())
    with pytest.warns(UserWarning, match="give --blocks 7"):
        problem.check(plan.table)


def test_blocks_on_a_range_follow_those_of_the_runs_made():
    problem = Problem({"x": Range(-1, 1)}, "quadratic")
    made = pd.DataFrame({"block": [1, 1, 2, 2], "x": [-1, 1, 0, 0.5]})
    plan = problem.run_sheet(blocks=[3, 2], made=made, **QUICK)
    assert plan.table["block"].tolist() == [3, 3, 3, 4, 4]
    both = pd.concat([made, plan.table])
    F = np.c_[both["x"], both["x"] ** 2]
    F = F - pd.DataFrame(F).groupby(both["block"].to_numpy()).transform("mean").to_numpy()
    assert plan.value == pytest.approx(np.linalg.eigvalsh(F.T @ F / 9)[0])
    days = both.drop(columns="run").rename(columns={"block": "day"})
    assert problem.check(days, blocks="day").value == pytest.approx(plan.value)


@pytest.mark.parametrize(
    ("limit", "allowed"),
    [
        ("sum(cat == 'A') <= 1", lambda s: (s.cat == "A").sum() <= 1),
        ("sum(cat == 'A') < 2", lambda s: (s.cat == "A").sum() < 2),
        ("0.3 <= mean(x) <= 0.6", lambda s: 2 <= s.x.sum() <= 3),
        ("sum(cat == 'A') >= 4*sum(cat == 'B')", lambda s: (s.cat == "B").sum() <= 1),
        ("mean(x)/2 + 1 > sum(x^2) - 3", lambda s: s.x.mean() / 2 + 1 > (s.x**2).sum() - 3),
    ],
)
@pytest.mark.slow
def test_a_limit_matches_exhaustive_search(limit, allowed):
    problem = Problem(SMALL, "linear")
    plan = problem.run_sheet(5, limits=limit, **QUICK)
    assert allowed(plan.table)
    assert 5 * plan.value == pytest.approx(best(problem, [5], allowed), rel=2e-4)
    assert problem.check(plan.table, limits=limit).broken == ()


def test_a_budget_sets_the_number_of_runs():
    problem = Problem(SMALL, "linear", costs="1 + x + (cat == 'B')")
    plan = problem.run_sheet(budget=11, **QUICK)
    total = best(problem, range(3, 9), lambda s: (1 + s.x + (s.cat == "B")).sum() <= 11)
    assert plan.value == pytest.approx(total, rel=2e-4)
    assert plan.spent <= 11
    checked = problem.check(pd.concat([plan.table] * 2), budget=11)
    assert checked.value == pytest.approx(2 * plan.value)
    assert checked.broken == (f"budget 11: the plan costs {2 * plan.spent:g}",)


def test_each_unit_is_used_once_counting_the_runs_made():
    problem = Problem(PAIRS, "linear", ignore="unit")
    plan = problem.run_sheet(per={"unit": 1}, **QUICK)
    assert sorted(plan.table["unit"]) == list("uvwxyz")
    later = problem.run_sheet(per={"unit": 1}, made=PAIRS.iloc[[0, 3]], **QUICK)
    assert sorted(later.table["unit"]) == list("wxyz")


def test_check_names_each_rule_that_a_plan_breaks():
    plan = pd.DataFrame({"block": [1, 1, 1, 2], "x": [0, 2, 2, 2], "cat": list("ABAA")})
    limits = ["mean(x) <= 1", "sum(x) >= 1"]
    checked = Problem(SMALL, "linear").check(plan, blocks=2, per={"cat": 2}, limits=limits)
    assert checked.broken == (
        "blocks, 2 of 2 runs: the plan has 1 of 3 runs, 1 of 1",
        "per cat=2: the plan has 1 at 'B'; 3 at 'A'",
        "mean(x) <= 1: mean(x) is 1.5",
    )
    assert Problem(SMALL, "linear").check(plan.iloc[:3, 1:], per={"cat": 2}).broken


def test_under_limits_the_bound_is_still_for_the_whole_range():
    problem = Problem({"x": Range(0, 1)}, "linear")
    plan = problem.run_sheet(4, limits="mean(x) <= 0.2513", **QUICK)
    between = problem.check(pd.DataFrame({"x": [0, 0, 0.005, 1]}), limits="mean(x) <= 0.2513")
    assert plan.value < between.value <= plan.bound


def test_a_conflict_is_named_in_the_users_words():
    limits = ["mean(x) <= 1.5", "sum(cat == 'A') <= 1"]
    with pytest.raises(InputError, match="""'per cat=3' and "sum.cat == 'A'. <= 1" together"""):
        Problem(SMALL, "linear").run_sheet(per={"cat": 3}, limits=limits)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give the number of runs"),
        ({"runs": 6, "blocks": [2, 2]}, "6 runs are asked for, but the blocks' sizes sum to 4"),
        ({"runs": 6, "blocks": 0}, "blocks takes their number"),
        ({"runs": 6, "blocks": 7}, "cannot fill 7 blocks"),
        ({"runs": 5, "per": {"cat": 2}}, "but 'per cat=2' makes 4 new runs"),
        ({"per": {"cat": 1.5}}, "a whole number"),
        ({"per": {"dog": 1}}, "'dog' is not in the grid"),
        ({"runs": 6, "limits": "x <= 1"}, "use --where"),
        ({"runs": 6, "limits": "sum(x) * sum(x) <= 1"}, "a limit compares"),
        ({"runs": 6, "limits": "sum(1/x) <= 9"}, "not finite at x = 0"),
        ({"runs": 6, "limits": "sum(x) <= 0"}, r"that keeps 'sum.x. <= 0' can estimate"),
        ({"budget": 9}, "give --costs"),
        ({"costs": "1 + x", "budget": 9, "runs": 4}, "follows from a budget"),
        ({"costs": "1 + x", "budget": 9, "blocks": 2}, "blocks fix the number"),
        ({"costs": "1 + x", "budget": 9, "limits": "sum(x) <= mean(x)"}, "a fixed number"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    options = dict(options)
    with pytest.raises(InputError, match=message):
        Problem(SMALL, "linear", costs=options.pop("costs", None)).run_sheet(**options)


def test_a_strict_limit_on_weights_is_not_rounded_to_a_whole_number():
    problem = Problem({"x": [0, 1, 2, 3, 4]}, "linear")
    assert problem.design(limits="mean(x) < 2").bound == pytest.approx(1)
    plan = pd.DataFrame({"x": [0, 4], "weight": [0.55, 0.45]})
    checked = problem.check(plan, limits="mean(x) < 2")
    assert (checked.efficiency, checked.broken) == (pytest.approx(0.9), ())


def test_blocks_hide_the_mean_of_a_level_with_few_points():
    factors = {"v": list("ABC"), "x": list(range(10_000))}
    problem = Problem(factors, "0 + v + I(x / 10000)", where="v != 'C' or x == 0")
    plan = pd.DataFrame({"v": list("ABBC"), "x": [0, 0, 9999, 0], "block": 1})
    F = problem.regressors(plan)
    least = np.linalg.eigvalsh(np.cov(F.T, bias=True))[1]
    assert problem.check(plan, blocks=1).value == pytest.approx(least)


def test_blocks_are_refused_for_a_logistic_model():
    problem = Problem({"x": [-4, 0, 4]}, Logistic("x", [0, 1]))
    with pytest.raises(InputError, match="constant variance"):
        problem.run_sheet(6, blocks=2)
    with pytest.raises(InputError, match="constant variance"):
        problem.check(pd.DataFrame({"x": [-4, 0, 4], "block": 1}), blocks=1)


def test_weights_with_a_retired_level_are_not_judged_under_limits():
    problem = Problem({"v": list("ABC"), "x": [0, 2, 4]}, "linear", where="v != 'C'")
    plan = pd.DataFrame({"v": list("AABC"), "x": [0, 4, 0, 0], "weight": [0.25, 0.2, 0.25, 0.3]})
    with pytest.raises(InputError, match="rule out cannot be judged"):
        problem.check(plan, limits="mean(x) <= 0.8")


CUBE = dict.fromkeys("xyz", Range(0, 1))


@pytest.mark.parametrize("levels", [["A", "B", "C"], [1, 2, 3]])
def test_a_quota_fills_a_level_that_few_points_have(levels):
    where = f"g != {levels[-1]!r} or 0.42 <= x <= 0.48"
    problem = Problem({"g": levels} | CUBE, "x + y + z", coded=True, where=where)
    plan = problem.run_sheet(per={"g": 2}, effort=0.02)
    assert sorted(plan.table["g"]) == sorted(levels * 2)
    assert plan.table["x"][plan.table["g"] == levels[-1]].between(0.42, 0.48).all()


def test_a_quota_fills_every_level_of_a_component():
    factors = {"a": np.arange(31) / 100} | CUBE
    plan = Problem(factors, "linear", mixture=list("axy")).run_sheet(per={"a": 1}, effort=0.02)
    assert sorted(plan.table["a"]) == factors["a"].tolist()


def test_a_limit_may_ask_for_any_step_of_a_range():
    plan = Problem(CUBE, "linear").run_sheet(6, limits="sum(x == 0.33) >= 1", effort=0.02)
    assert (plan.table["x"] == 0.33).any()


def test_a_conflict_among_the_points_tried_is_not_claimed_for_the_region():
    problem, limit = Problem(CUBE, "linear"), "sum(x == 0.333) >= 1"
    with pytest.raises(InputError, match="that is among the points tried"):
        problem.run_sheet(6, limits=limit)
    plan = pd.DataFrame({"x": [0, 1, 0, 1, 0.333], "y": [0, 0, 1, 1, 0], "z": [0, 1, 1, 0, 0]})
    judged = problem.check(plan, limits=limit)
    assert not judged.broken and judged.value <= judged.bound <= 1 + 1e-6


def test_a_bound_from_a_table_of_values_keeps_its_condition():
    problem = Problem(dict.fromkeys("xy", Range(0, 1)), "x + y + np.exp(x * y)", coded=True)
    plan = problem.run_sheet(6, limits="mean(x) <= 0.2", effort=0.02)
    assert "a dense grid misses" in plan.caveat


def test_the_errors_in_blocks_allow_for_runs_made_off_the_constant():
    blends = pd.DataFrame(np.eye(3), columns=list("abc"))
    made = pd.DataFrame([[1.9, 0, 0], [0, 1, 0], [0, 0, 0.5]], columns=list("abc"))
    K = np.array([1.0, -1, 0])
    plan = Problem(blends, "0 + a + b + c", subsystem=K).run_sheet(blocks=[4], made=made, **QUICK)
    X = np.c_[np.r_[made, plan.table[list("abc")]], np.repeat(np.eye(2), [3, 4], axis=0)]
    variance = K @ np.linalg.inv(X.T @ X)[:3, :3] @ K
    assert list(plan.diagnostics.standard_errors.values()) == pytest.approx([variance**0.5])
    assert plan.value == pytest.approx(1 / variance / 7) and plan.diagnostics.error_df == 2


def test_the_blocks_of_runs_made_are_not_dropped_in_silence():
    made = POINTS.assign(block=[1, 1, 1, 2, 2, 2])
    with pytest.warns(UserWarning, match="'block' .* is not used.* --blocks for the new runs"):
        Problem(SMALL, "linear").run_sheet(2, made=made, **QUICK)


def test_check_warns_of_a_constraint_that_it_cannot_test():
    problem = Problem({"x": Range(0, 1), "y": Range(0.5, 1)}, "x", coded=True, where="x + y <= 1")
    with pytest.warns(UserWarning, match="no column 'y', so its runs are not tested"):
        problem.check(pd.DataFrame({"x": [0.0, 1.0]}))
