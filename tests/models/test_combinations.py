"""What must hold under any combination of options, judged by an oracle that shares no code."""

from dataclasses import replace

import numpy as np
import oracle
import pandas as pd
import pytest
from combinations import REGIONS, as_runs, build, examples
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

TIE = 1e-4  # the share of λ1 that a sheet may give up for a larger determinant


def one_in(share):
    """A share of the profile's examples. They come from a seed, so shrinking gains nothing."""
    count = min(settings().max_examples, 600) // share
    return settings(max_examples=count, phases=[Phase.generate], report_multiple_bugs=False)


def same_bound(example, bound):
    """A search for the largest score on a range may stop early, so it varies a little."""
    return pytest.approx(bound, rel=1e-5 if example.case.listed else 1e-2)


def assert_the_sheet_is_as_stated(example):
    case, sheet, problem = example.case, example.sheet(), example.problem()
    runs = as_runs(sheet.table)
    assert set(problem.parameters) == set(oracle.regressors(case, runs))
    assert oracle.broken(case, runs) == []
    assert sheet.value == pytest.approx(oracle.value(case, runs), rel=1e-6)
    assert sheet.value > 0
    if case.budget:
        assert sheet.spent == pytest.approx(oracle.evaluate(case.costs, runs).sum())

    for start in (runs, example.witness):
        assert oracle.improved_value(case, start) <= sheet.bound * (1 + 1e-7)
    assert sheet.value >= oracle.value(case, example.witness) * (1 - TIE)

    if not case.made:
        checked = problem.check(sheet.table, **example.rules())
        assert (checked.broken, checked.outside) == ((), ())
        assert checked.value == pytest.approx(sheet.value, rel=1e-7)
        if case.repeats:  # `check` has no ban on them
            assert checked.bound == same_bound(example, sheet.bound)
    elif not case.budget:  # `check` cannot tell the runs made from the new ones
        made = pd.DataFrame({"block": 0} | case.made)
        whole = pd.concat([made, sheet.table], join="inner", ignore_index=True)
        checked = problem.check(whole, blocks="block" if case.blocks else None, per=case.per)
        assert (checked.broken, checked.outside) == ((), ())
        assert checked.value == pytest.approx(sheet.value, rel=1e-7)


def assert_any_plan_is_rated_truly(example):
    """The witness is no optimum, and need not be on the steps that a sheet would use."""
    case = replace(example.case, made=None, repeats=True)
    checked = example.problem().check(pd.DataFrame(example.witness), **example.rules())
    assert checked.value == pytest.approx(oracle.value(case, example.witness), rel=1e-6, abs=1e-9)
    assert checked.outside == ()
    assert len(checked.broken) == len(oracle.broken(case, example.witness))
    if not checked.broken:
        assert oracle.improved_value(case, example.witness) <= checked.bound * (1 + 1e-7)


def assert_the_best_sheet_is_found(example):
    sheet, best = example.sheet(effort=0.05), oracle.best_value(example.case)
    assert oracle.broken(example.case, as_runs(sheet.table)) == []
    assert best * (1 - TIE) <= sheet.value <= best * (1 + 1e-7)
    assert best <= sheet.bound * (1 + 1e-7)


def assert_the_weights_are_as_stated(example):
    case, problem, limits = example.case, example.problem(), example.rules()["limits"]
    plan = problem.design(limits=limits)
    runs = as_runs(plan.table)
    assert oracle.inside(case, runs)
    assert plan.weights.min() > 0
    assert plan.weights.sum() == pytest.approx(1)
    for limit in case.limits:
        assert plan.weights @ oracle.evaluate(limit.expression, runs) <= limit.most + 1e-8
    assert plan.value == pytest.approx(oracle.value_of_weights(case, runs, plan.weights), rel=1e-5)
    assert plan.converged
    if not plan.grid:  # otherwise the result says that it is for that grid alone
        assert oracle.improved_value_of_weights(case, runs, plan.weights) <= plan.bound * (1 + 1e-6)
    checked = problem.check(plan.table, limits=limits)
    assert (checked.broken, checked.outside) == ((), ())
    assert checked.value == pytest.approx(plan.value, rel=1e-6)
    assert checked.value <= checked.bound * (1 + 1e-7)


def with_a_slack_limit(example):
    limit = oracle.Limit("mean", "a", max(example.case.factors["a"]))
    return replace(example, case=replace(example.case, limits=(*example.case.limits, limit)))


def with_an_unused_column(example):
    """In a region that is stated by its factors, that is a factor which the model leaves out."""
    if isinstance(example.candidates, pd.DataFrame):
        candidates = example.candidates.assign(unused=np.sin(example.candidates.index))
        return replace(example, candidates=candidates)
    if not example.case.repeats:  # the factor would tell repeats apart
        return example
    made = None if example.made is None else example.made.assign(unused=0)
    stated = example.stated | {"ignore": "unused"}
    candidates = example.candidates | {"unused": [0, 1]}
    return replace(example, candidates=candidates, stated=stated, made=made)


def in_another_order(example):
    """The rows of the tables are reversed, and so are a grid's numeric levels."""
    made = None if example.made is None else example.made[::-1]
    if isinstance(example.candidates, pd.DataFrame):
        return replace(example, candidates=example.candidates[::-1], made=made)
    candidates = {
        name: levels[::-1] if isinstance(levels, list) and name != "g" else levels
        for name, levels in example.candidates.items()
    }
    return replace(example, candidates=candidates, made=made)


def coding(example):
    return [line for line in example.problem().coding if not line.startswith("not in the model")]


def assert_no_difference(example, changed):
    assert coding(changed) == coding(example)
    before, after = example.sheet(), changed.sheet()
    assert after.value == pytest.approx(oracle.value(example.case, as_runs(after.table)), rel=1e-6)
    assert after.bound == same_bound(example, before.bound)
    # If the change costs nothing, five seeds all fall under five others once in 252 times at most.
    worst, best = before.value, after.value
    for seed in range(1, 5):
        if best < 0.98 * worst:
            worst, best = (
                min(worst, example.sheet(seed).value),
                max(best, changed.sheet(seed).value),
            )
    assert best >= 0.98 * worst


@pytest.mark.parametrize("region", REGIONS)
@one_in(8)
@given(st.data())
def test_a_sheet_obeys_its_rules_and_check_repeats_it(region, data):
    assert_the_sheet_is_as_stated(data.draw(examples(region)))


@pytest.mark.parametrize("region", REGIONS)
@one_in(8)
@given(st.data())
def test_check_rates_any_plan(region, data):
    assert_any_plan_is_rated_truly(data.draw(examples(region)))


@pytest.mark.parametrize("region", ["table", "grid"])
@one_in(6)
@given(st.data())
def test_a_small_sheet_is_the_best_of_all(region, data):
    assert_the_best_sheet_is_found(data.draw(examples(region, small=True)))


@pytest.mark.parametrize("region", REGIONS)
@one_in(6)
@given(st.data())
def test_weights_obey_their_limits_and_check_repeats_them(region, data):
    assert_the_weights_are_as_stated(data.draw(examples(region, weights=True)))


@pytest.mark.parametrize("region", REGIONS)
@one_in(12)
@given(st.data())
def test_a_limit_that_binds_nothing_changes_nothing(region, data):
    example = data.draw(examples(region))
    assert_no_difference(example, with_a_slack_limit(example))


@pytest.mark.parametrize("region", REGIONS)
@one_in(12)
@given(st.data())
def test_an_unused_column_and_the_order_of_rows_change_nothing(region, data):
    example = data.draw(examples(region))
    assert_no_difference(example, in_another_order(with_an_unused_column(example)))


# Rare kinds, which the quick profile would seldom draw: a region, options and a seed.
RARE = {
    "quota_and_ids": ("table", ("limit", "made", "per", "no repeats"), 1),
    "blocks_on_eight_ranges": ("ranges", ("where", "limit", "made", "blocks"), 9),
    "quota_on_seven_ranges": ("ranges", ("where", "limit", "per"), 10),
}


@pytest.mark.parametrize("kind", RARE)
def test_a_sheet_of_a_rare_kind(kind):
    assert_the_sheet_is_as_stated(build(*RARE[kind]))


def test_a_slack_limit_on_a_cut_range_changes_nothing():
    example = build("ranges", ("where", "prior", "made"), 0)
    assert_no_difference(example, with_a_slack_limit(example))


def test_the_oracle_has_the_textbook_values():
    x = np.array([0.0, 5, 10])
    quadratic = oracle.Case({"x": [0, 5, 10]}, {"x": x}, [(), ("x",), ("x", "x")], runs=5)
    assert oracle.best_value(quadratic) == pytest.approx(1 / 5)
    assert oracle.broken(replace(quadratic, repeats=False), {"x": np.array([0.0, 0, 4])}) == [
        "region",
        "runs",
        "no repeats",
    ]
    # Three treatments in three blocks of two have the efficiency factor 3/4.
    levels = ["A", "B", "C"]
    pairs = oracle.Case({"g": levels}, {"g": np.array(levels)}, [(), ("g",)], blocks=[2, 2, 2])
    assert oracle.best_value(pairs) == pytest.approx(3 / 4)
