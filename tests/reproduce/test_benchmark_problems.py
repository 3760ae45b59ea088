"""Graphs, limits on weights and run sheets in the benchmark: their judge, forms and targets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from reproduce.benchmark import data, experiments, figure, report, store, targets
from reproduce.benchmark.data import Cube, Limited
from reproduce.benchmark.judge import GOAL, Answer, judge_design, judge_experiment, judge_sheet
from reproduce.benchmark.solvers import SOLVERS
from reproduce.benchmark.store import Record

SMALL = {
    "graph": data.Graph(8, 14),
    "wide": data.gaussian(12, 5),
    "caps": data.capped(60, 3, 0.1),
    "strata": data.stratified(60, 3, 4),
}


def results_with(*records):
    return store.Results(store.environment(1, 12), {(r.problem, r.solver): r for r in records})


def verdicts(found):
    return {target.what: (target.measured, target.verdict) for target in found}


@pytest.mark.parametrize(
    "problem, name",
    [
        *(("graph", name) for name in ("sdpa", "dsdp", "qics", "scs")),
        *(("wide", name) for name in ("qics", "cvxopt", "dsdp")),
        *(("caps", name) for name in ("cutting-plane", "clarabel", "scs")),
        *(("strata", name) for name in ("cutting-plane", "clarabel", "qics", "cvxopt")),
    ],
)
def test_eopt_and_each_peer_meet_each_others_bounds(problem, name):
    if not all(map(store.installed, SOLVERS[name].needs)):
        pytest.skip(f"{name} is not installed")
    ours = judge_design(SMALL[problem], SOLVERS["eopt"].run(SMALL[problem], 1e-7))
    theirs = judge_design(SMALL[problem], SOLVERS[name].run(SMALL[problem], 1e-9))
    assert ours.bound * (1 - GOAL) <= theirs.value <= ours.bound * (1 + 1e-12)
    assert theirs.bound * (1 - GOAL) <= ours.value <= theirs.bound * (1 + 1e-12)


def test_the_graphs_value_is_its_algebraic_connectivity():
    graph, weights = SMALL["graph"], np.arange(1.0, 15) / 105
    B = graph.incidence.toarray()
    assert len(np.unique(np.abs(B), axis=0)) == 14
    value = judge_design(graph, Answer(np.arange(14), weights, np.eye(7), True)).value
    assert value == pytest.approx(np.linalg.eigvalsh(B.T * weights @ B)[1])


@pytest.mark.parametrize("groups, optimum", [([0, 1, 2, 3], 12.5), ([0, 0, 1, 1], 10)])
def test_breaking_a_limit_gains_nothing(groups, optimum):
    problem = Limited(np.array([[1.0], [2], [3], [4]]), np.array(groups), 0.5)
    allowed = Answer(np.array([3, 2 if problem.alone else 1]), np.ones(2), np.eye(1), True)
    assert judge_design(problem, allowed) == pytest.approx((4, optimum, optimum))
    greedy = allowed._replace(weights=np.array([1.0, 0]))  # it has λ1 = 16, at twice the limit
    assert judge_design(problem, greedy) == pytest.approx((4, 8, optimum))


def test_a_sheet_is_judged_without_listing_its_grid():
    assert judge_sheet(Cube(2, 3, 9, "categorical"), data.cube(2, 3)) == pytest.approx(1)
    assert judge_sheet(Cube(3, 2, 8, "linear"), data.cube(3, 2)) == pytest.approx(1)
    assert judge_sheet(Cube(60, 21, 2), np.full((2, 60), 0.3)) == 0
    for chosen, cause in [(np.full((2, 60), 0.35), "not a candidate"), (np.zeros((2, 5)), "shape")]:
        with pytest.raises(ValueError, match=cause):
            judge_sheet(Cube(60, 21, 2), chosen)


@pytest.mark.parametrize("cube", [Cube(3, 2, 4, "linear"), Cube(2, 3, 9, "categorical")])
def test_eopts_sheets_come_back_in_the_judges_units(cube):
    assert judge_sheet(cube, SOLVERS["eopt-sheet"].run(cube, None, 0)) == pytest.approx(1)


@pytest.mark.parametrize(
    "problem",
    [
        experiments.in_blocks(),
        experiments.in_pairs(3),
        experiments.under_a_budget(),
        experiments.mixture(),
        experiments.on_ranges(),
        experiments.treatments_for_units(9),
        experiments.from_a_list(data.gaussian(10, 3), 4),
        experiments.sampling_times(by_ode=False),
    ],
)
def test_the_judge_and_eopt_agree_on_a_sheet_under_options(problem):
    problem = replace(problem, options=problem.options | {"effort": 0.01})
    plan = SOLVERS["eopt-experiment"].run(problem, None, 0)
    assert judge_experiment(problem, plan.table) == pytest.approx(plan.value, rel=1e-6)


def test_the_integrated_mean_is_the_closed_form_that_the_judge_has():
    times = pd.DataFrame({"t": [0.5, 3, 20]})
    ode, closed = (experiments.sampling_times(by_ode) for by_ode in (True, False))
    expected = closed.model(times, **closed.guess)[:, 1]
    assert ode.model(times, **ode.guess) == pytest.approx(expected, rel=1e-2)
    assert ode.regressors(times)[:, 0] == pytest.approx(closed.regressors(times)[:, 1])


@pytest.mark.parametrize(
    "problem, sheet, cause",
    [
        (experiments.in_pairs(2), {"block": [1, 1, 1, 2], "a": [-1, 1, -1, 1]}, "the blocks"),
        (experiments.in_pairs(1), {"block": [1, 1], "a": [-1, 0.5]}, "not a candidate"),
        (experiments.on_ranges(), {"temp": [299] * 12, "time": 3}, "not a candidate"),
        (experiments.on_ranges(), {"temp": [300] * 11, "time": 3}, "the runs"),
        (experiments.on_ranges(), {"temp": [400] * 12, "time": 6}, "breaks a rule"),
        (experiments.under_a_budget(), {"a": [1] * 8, "b": 1}, "breaks a rule"),
        (experiments.treatments_for_units(2), {"unit": [0, 0], "diet": "p"}, "breaks a rule"),
    ],
)
def test_the_judge_refuses_a_sheet_that_breaks_its_rules(problem, sheet, cause):
    with pytest.raises(ValueError, match=cause):
        judge_experiment(problem, pd.DataFrame(sheet))


def test_a_sheets_target_needs_all_five_seeds():
    def sheet(*values):
        own = Record("sheet-21^4-24", "eopt-sheet", "done", seconds=[1, 30], values=list(values))
        found = targets.sheet_targets(results_with(own, coarse, peer))
        return [t.verdict for t in found if t.what.startswith("`sheet")]

    coarse = Record("exact-3^4-24", "eopt-exact", "done", seconds=[1], values=[0.15])
    peer = Record(*targets.SLOWEST_ALLOWED, "done", seconds=[20], values=[0.1])
    assert sheet(*[0.17] * 5) == ["met", "met", "missed"]
    assert sheet(*[0.17] * 4, 0.16) == ["missed", "met", "missed"]
    assert sheet(0.17)[0].startswith("not shown")


def test_passes_time_limits_and_progress_have_verdicts_and_figures():
    name, size = "gaussian-m300-loose", {"n": 20000, "m": 300}
    results = results_with(
        Record("gaussian-2000x25", "eopt", "done", seconds=[1], n=2000, m=25),
        Record(name, "eopt", "done", seconds=[60], extra_mb=100, **size),
        Record(name, "pricing-pass", "done", seconds=[0.1]),
        Record(name, "eopt-default-threads", "done", seconds=[40]),
        Record(name, "eopt-stopped", "done", seconds=[11], gap=0.1, **size),
    )
    stopped = results.records[name, "eopt-stopped"]
    stopped.details, stopped.trace = {"time_limit": 10}, [[1, 0.9], [9, 0.2]]
    found = verdicts(targets.other_targets(results))
    assert found[f"`{name}`: solve to 2e-02 / pricing pass"] == ("600", "missed")
    assert found[f"`{name}`: memory beyond the 48 MB of input"] == ("100 MB", "met")
    assert found[f"`{name}`: time taken with a limit of 10 s"] == ("11 s", "met")
    assert found[f"`{name}`: longest wait for a report of progress"] == ("8 s", "missed")
    table = report.report(results, "scaling.png")
    assert "Of 6 targets, 3 are met, 2 missed, and 1 not shown" in table
    assert f"| `{name}` | 60 | 40 | 1.5× |" in table
    assert list(report.figures(results)) == ["scaling", "parameters", "progress"]
    assert list(figure.progress(results).axes[0].lines[0].get_ydata()) == [0.9, 0.2, 0.1]
    assert list(figure.parameters(results).axes[0].lines[0].get_xdata()) == [25]
