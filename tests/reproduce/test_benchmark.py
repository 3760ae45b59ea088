"""The benchmark's judge, peers, caps and report. Nothing here asserts a speed."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from reproduce.__main__ import main
from reproduce.benchmark import figure, problems, report, runner, store, targets, worker
from reproduce.benchmark.judge import GOAL, Answer, blocks, judge, judge_exact
from reproduce.benchmark.solvers import SOLVERS, Solver
from reproduce.benchmark.store import Record

pytestmark = pytest.mark.slow

COMMITTED = Path(__file__).parents[2] / "paper_results"
RELEASED = Path(__file__).parents[1] / "released" / "benchmark_v1.json"
F = problems.quadratic_cube(1, 5)  # the optimum is 1/5
OPTIMAL = Answer(np.array([4, 0, 2]), np.array([1.0, 1, 3]), np.array([[-1.0], [0], [2]]), True)


def need(name):
    for distribution in SOLVERS[name].needs:
        if not store.installed(distribution):
            pytest.skip(f"{distribution} is not installed")
    return SOLVERS[name]


def events_of(solver):
    events = []
    worker.measure(solver, F, cap=0, budget=0, bound=0.2, emit=events.append)  # 0: no alarm
    return events


def results_with(*records):
    return store.Results(store.environment(1, 12), {(r.problem, r.solver): r for r in records})


def test_the_judge_recomputes_the_value_and_the_bound_in_blocks():
    assert judge([F[:2], F[2:]], OPTIMAL) == pytest.approx((5, 0.2, 0.2))
    poor = Answer(np.arange(3), np.array([1.0, -1, 1]), np.eye(3), True)
    assert judge(blocks(F), poor) == pytest.approx((5, 0, 1))
    for bad in ({"support": np.array([0, 2, 5])}, {"weights": np.full(3, np.nan)}):
        with pytest.raises(ValueError, match="not a candidate|NaN"):
            judge(blocks(F), OPTIMAL._replace(**bad))


def test_the_judge_of_exact_designs_wants_the_right_runs_on_the_grid():
    points, runs = problems.cube(1, 5), np.array([[-1.0], [0], [0], [0], [1]])
    assert judge_exact(points, 5, runs, F) == pytest.approx(0.2)
    with pytest.raises(ValueError, match="6 runs were asked for"):
        judge_exact(points, 6, runs, F)
    with pytest.raises(ValueError, match="not a candidate"):
        judge_exact(points, 5, runs * 1.1, F)


@pytest.mark.parametrize("name", ["eopt", *(p for p in problems.PEERS if p != "mosek")])
def test_each_peer_reaches_the_known_optimum(name):
    solver, data = need(name), problems.quadratic_cube(2, 11)
    verdict = judge(blocks(data), solver.run(data, solver.settings[-1]))
    assert 0.2 * (1 - GOAL) <= verdict.value <= 0.2 + 1e-12
    assert 0.2 - 1e-12 <= verdict.bound < 0.21


@pytest.mark.parametrize("name", problems.EXACT)
def test_each_exact_peer_gives_runs_on_the_grid(name):
    solver, cube = need(name), problems.Cube(2, 3, 8)
    chosen = solver.run(cube, solver.settings[0], 0)
    assert 0 < judge_exact(cube.points, 8, chosen, problems.quadratic(cube.points)) <= 0.2


def test_the_lazy_grid_is_the_grid_that_the_peers_get():
    assert np.array_equal(np.concatenate(list(problems.LazyGrid(80).blocks())), problems.paper(80))


def test_a_false_claim_is_counted_and_the_tolerance_tightened():
    def run(data, tol):
        return OPTIMAL if tol < 1e-7 else OPTIMAL._replace(weights=np.ones(3))

    record = runner.summarise("paper", "qics", 5, events_of(Solver("", run)))
    assert (record.status, record.setting, record.false_claims) == ("done", 1e-8, 1)
    record = runner.summarise("paper", "qics", 5, events_of(Solver("", run, settings=(1e-7,))))
    assert (record.status, record.false_claims) == ("inaccurate", 1)
    record = runner.summarise("paper", "qics", 5, events_of(Solver("", lambda *_: 1 / 0)))
    assert (record.status, record.note) == ("failed", "ZeroDivisionError: division by zero")


def test_verdicts_follow_the_times():
    def verdict(*peers):
        results = results_with(Record("paper", "eopt", "done", seconds=[1, 1, 9]), *peers)
        return targets.speed_verdict(results, problems.PROBLEMS["paper"])

    slow = Record("paper", "qics", "done", seconds=[4])
    assert verdict(slow) == "met"
    assert verdict(slow, Record("paper", "scs", "done", seconds=[2])) == "missed"
    assert verdict(slow, Record("paper", "scs", "inaccurate", seconds=[2])) == "met"
    assert verdict(slow, Record("paper", "scs", "time cap", cap=2)) == "not shown"
    assert verdict(Record("paper", "scs", "skipped")) == "not shown"
    lost = results_with(replace(slow, solver="eopt"), replace(slow, seconds=[2]))
    assert "| 0.5× | 3× | **missed** |" in report.report(lost, "figure.png")


@pytest.mark.parametrize("european", [False, True])
def test_both_readers_get_the_same_table(european):
    file = problems.TableFile(50, text=True, european=european)
    ours, theirs = (SOLVERS[name].run(file, None) for name in problems.READERS)
    assert ours.shape == (50, 5)
    assert ours.to_dict("list") == theirs.to_dict("list")


def test_reading_is_held_to_the_time_and_the_memory_of_pandas():
    results = results_with(
        store.Record("table-text", "eopt-read", "done", seconds=[4.0], extra_mb=400),
        store.Record("table-text", "pandas-read", "done", seconds=[1.0], extra_mb=100),
    )
    table = report.report(results, "figure.png")
    assert "time / pandas.read_csv's | ≤ 5 | 4 | met |" in table
    assert "memory / pandas.read_csv's | ≤ 3 | 4 | **missed** |" in table


def test_a_run_records_a_cap_and_a_missing_peer(tmp_path, monkeypatch):
    monkeypatch.setitem(SOLVERS, "qics", replace(SOLVERS["qics"], needs=("no-such-package",)))
    chosen = ["--problems", "paper", "--solvers", "eopt", "qics", "clarabel"]
    assert main(["benchmark", "--out", str(tmp_path), "--cap", "0.001", *chosen]) == 0
    eopt, qics, clarabel = store.load(tmp_path / "paper_results" / "benchmark.json").ordered()
    assert (eopt.status, qics.status, clarabel.status) == ("done", "skipped", "time cap")
    assert eopt.values == pytest.approx([177147 / 4906427])
    table = (tmp_path / "paper_results" / "benchmark.md").read_text(encoding="utf-8")
    assert "skipped (no-such-package is not installed)" in table
    assert (tmp_path / "figures" / "benchmark_scaling.pdf").stat().st_size


def test_a_peer_that_was_far_behind_is_not_run_on_the_larger_problem():
    def excuse(solver):
        found = runner._not_started(results, problems.PROBLEMS["interaction-1e5"], solver)
        return found and found.note

    for name in ("qics", "cvxopt", "clarabel", "scs"):
        need(name)
    results = results_with(
        Record("interaction", "qics", "done", seconds=[1]),
        Record("interaction", "cvxopt", "done", seconds=[3]),
        Record("interaction", "clarabel", "done", seconds=[9]),
        Record("interaction", "scs", "time cap", cap=5),
    )
    assert (excuse("qics"), excuse("cvxopt")) == (None, None)
    assert excuse("clarabel") == "9 times the fastest peer on interaction"
    assert excuse("scs") == "time cap on interaction"


@pytest.mark.parametrize(
    "repeat_time, fastest, repeats", [(0, None, 1), (60, 1e-9, 1), (60, 60, 41)]
)
def test_longer_repeats_are_for_a_solver_that_may_be_the_fastest(repeat_time, fastest, repeats):
    events, solver = [], Solver("", lambda *_: OPTIMAL)
    worker.measure(solver, F, 0, 0, 0.2, events.append, repeat_time=repeat_time, fastest=fastest)
    assert len(events) == repeats


def test_a_loose_goal_loosens_the_tolerances_in_step():
    def run(data, tol):
        return OPTIMAL._replace(weights=np.array([1, 1, 3.1 if tol < 1e-3 else 4]))

    events = []
    worker.measure(Solver("", run), F, 0, 0, 0.2, events.append, goal=1e-3)
    assert [event["setting"] for event in events] == [1e-3, 1e-4]


def test_the_committed_table_comes_from_one_whole_run(tmp_path, monkeypatch):
    monkeypatch.setattr(figure, "render", lambda *_: {})
    (tmp_path / "paper_results").mkdir()
    results = store.load(
        Path(shutil.copy(COMMITTED / "benchmark.json", tmp_path / "paper_results"))
    )
    compared = "baseline" in results.environment
    pairs = {
        (p.name, s) for p in problems.PROBLEMS.values() for s in runner.solvers_of(p, compared)
    }
    assert set(results.records) == pairs or results.version < problems.VERSION
    starts = {(record.problem, record.started) for record in results.records.values()}
    assert len(starts) == len(
        {problem for problem, _ in results.records}
    )  # a ratio is within one run
    assert main(["benchmark", "--report", "--out", str(tmp_path)]) == 0
    ours, committed = (f / "benchmark.md" for f in (tmp_path / "paper_results", COMMITTED))
    assert ours.read_text(encoding="utf-8") == committed.read_text(encoding="utf-8")


def test_the_results_of_format_1_are_reported_whole():
    results, stored = store.load(RELEASED), json.loads(RELEASED.read_text(encoding="utf-8"))
    again = json.loads(store.dumps(results))["records"]
    assert len(again) == len(stored["records"])
    assert all(record | {"details": {}, "trace": []} in again for record in stored["records"])
    table = report.report(results, "figure.png")
    assert (
        "| `paper` | 14701 × 5 |  | 0.00992 | QICS | 0.0715 | 41, 14 | 7.21× (5.3–8.92) |" in table
    )
    assert "| none within the cap | ≥ 60 | 1 | ≥ 1.67× |" in table
    assert all(f"`{record['problem']}`" in table for record in stored["records"])


def test_an_interrupted_run_keeps_the_old_results_and_can_be_finished(
    tmp_path, monkeypatch, capsys
):
    measured = []

    def measure(results, problem, solvers, *_):
        measured.extend(solvers)
        if len(measured) == 4:
            raise KeyboardInterrupt
        return [Record(problem.name, solvers[0], "done", seconds=[len(measured)])]

    monkeypatch.setattr(runner, "_measure", measure)
    monkeypatch.setattr(figure, "render", lambda *_: {})
    command = ["benchmark", "--out", str(tmp_path), "--problems", "interaction-1e7"]
    path = tmp_path / "paper_results" / "benchmark.json"
    assert (main([*command, "--finish"]), main(command), main(command)) == (2, 0, 130)
    assert "with --finish" in capsys.readouterr().err
    assert [r.seconds for r in store.load(path).ordered()] == [[1], [2]]
    assert main([*command, "--finish"]) == 0
    assert [r.seconds for r in store.load(path).ordered()] == [[3], [5]]
    assert sorted(p.name for p in path.parent.iterdir()) == ["benchmark.json", "benchmark.md"]


@pytest.mark.parametrize(
    "change, arguments, cause",
    [
        ({"format": 3}, ["--report"], "its format is 3"),
        ({"records": [{}]}, ["--report"], "is missing or unknown"),
        ({"problem_set": store.PROBLEM_SET | {"version": 3}}, ["--report"], "for the problem set"),
        (
            {"problem_set": store.PROBLEM_SET | {"version": 1}},
            ["--problems", "paper"],
            "other prob",
        ),
        ({}, ["--problems", "paper", "--baseline", "nowhere"], "a folder with a release"),
        ({"environment": {}}, ["--problems", "paper"], "would not compare"),
    ],
)
def test_stored_results_that_do_not_fit_are_left_alone(tmp_path, capsys, change, arguments, cause):
    path = tmp_path / "paper_results" / "benchmark.json"
    path.parent.mkdir()
    path.write_text(text := json.dumps(json.loads(store.dumps(results_with())) | change))
    assert main(["benchmark", "--out", str(tmp_path), *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert path.read_text() == text
