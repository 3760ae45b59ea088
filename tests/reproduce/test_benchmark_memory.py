"""The paper's claim on memory: how it is measured, and the finding that follows."""

from dataclasses import replace

import numpy as np
import pytest

from eopt import reference
from reproduce.benchmark import data, figure, memory, payoff, problems, runner, store, worker
from reproduce.benchmark.judge import GOAL, judge_design
from reproduce.benchmark.solvers import SOLVERS
from reproduce.benchmark.store import Record


def measured(*changes):
    """Results in which memory grows as n², the whole example fails, and the paper's route works."""
    stages = {"pilot": 60, "deletion": 0.25, "final": 30, "kept": 2800}
    records = [
        Record("memory-28", "whole-sedumi", "done", seconds=[8], n=1840, extra_mb=250),
        Record("memory-40", "whole-sedumi", "done", seconds=[60], n=3680, extra_mb=1000),
        Record("memory-40", "coarse-sedumi", "done", seconds=[15], n=3680, details=stages),
        Record("memory-80", "whole-sedumi", "memory cap"),
        Record("memory-80", "coarse-sedumi", "done", seconds=[90], n=14701, details=stages),
        Record("memory-80", "standard-sedumi", "done", seconds=[2], n=14701, peak_mb=200),
        *(
            Record(f"memory-{steps}", "eopt", "done", seconds=[0.1], n=n)
            for steps, n in [(28, 1840), (40, 3680), (80, 14701)]
        ),
        *changes,
    ]
    records = [replace(r, peak_mb=r.peak_mb or 1100) if r.seconds else r for r in records]
    return store.Results(store.environment(1, 12), {(r.problem, r.solver): r for r in records})


def test_the_finding_follows_the_runs():
    found = memory.finding(measured())
    assert found.holds
    assert "runs out of memory on the whole example, and finds the optimum in 1.1" in found.summary
    assert "grows as n^2.0" in found.growth and "about 7000 points" in found.growth
    assert "same solver finds the optimum in 0.2 GB" in found.form
    assert "deletes nothing" not in found.growth
    idle = Record("memory-28", "coarse-sedumi", "done", seconds=[9], n=1840, details={"kept": 1840})
    assert "on 1 of 2 smaller grids" in memory.finding(measured(idle)).growth
    for change in [
        Record("memory-80", "whole-sedumi", "done", seconds=[9], n=14701, extra_mb=3900),
        Record("memory-80", "coarse-sedumi", "memory cap"),
        Record("memory-28", "whole-sedumi", "done", seconds=[8], n=1840, extra_mb=500),
    ]:
        assert not memory.finding(measured(change)).holds


def test_runs_that_decide_nothing_give_no_finding():
    for status in ("time cap", "skipped", "failed"):
        assert memory.finding(measured(Record("memory-80", "whole-sedumi", status))) is None
    cramped = measured()
    cramped.environment["memory_cap_gb"] = 2
    assert memory.finding(cramped) is None


def test_the_table_and_the_figure_show_the_failure_and_mark_single_timings():
    table = payoff.answer(measured())
    assert "| SeDuMi | quadratic | 3680 | 60 s\\* | not run | 15 s\\* (4×) |" in table
    assert "| SeDuMi | quadratic | 14701 | out of memory | not run | 90 s\\* |" in table
    lines = figure.deletion(measured()).subfigs[0].axes[0].lines
    assert [line.get_xydata().tolist() for line in lines if line.get_marker() == "X"] == [
        [[14701, 4]]
    ]


def test_sedumi_counts_as_solving_within_1e_5_and_the_others_within_1e_6():
    def status(solver, gap):
        events = [{"setting": 1e-8, "seconds": 1, "gap": gap}]
        return runner.summarise("memory-40", solver, 5, events).status

    assert status("whole-sedumi", 2e-6) == "done"
    assert status("whole-sedumi", 2e-5) == status("eopt", 2e-6) == "inaccurate"


def test_these_problems_are_held_to_the_papers_memory():
    jobs = []
    for name in ("memory-80", "paper"):
        limits, problem = runner.Limits(5, True, 12, 1), problems.PROBLEMS[name]
        runner._measure(measured(), problem, ["eopt"], limits, lambda job: jobs.append(job) or [])
    assert [job["memory"] for job in jobs] == [4 * 10**9, 12 * 10**9]


def test_a_solver_that_runs_out_of_memory_is_not_said_to_have_failed(monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr("cvxpy.Problem.get_problem_data", exhausted)
    with pytest.raises(MemoryError):
        worker.attempt(SOLVERS["whole-clarabel"], data.Example("quadratic", 4), 1e-8, 0, 0, None)


@pytest.mark.parametrize("name", problems.SEDUMI_ROUTES)
def test_each_route_reaches_the_optimum_and_only_the_standard_form_has_few_equations(
    name, monkeypatch
):
    sedumipy = pytest.importorskip("sedumipy")
    solve, equations = sedumipy.sedumi, []
    monkeypatch.setattr(
        sedumipy, "sedumi", lambda A, b, *rest: equations.append(len(b)) or solve(A, b, *rest)
    )
    problem = data.Example("quadratic", 6)
    answer = SOLVERS[name].run(problem, SOLVERS[name].settings[0], 0)
    optimum = reference.solve_sdp(problem.F, tol=1e-10).value
    assert judge_design(problem, answer).value == pytest.approx(optimum, rel=GOAL)
    points = np.size(answer.support)
    assert equations[-1] == (15 if name == "standard-sedumi" else points + 1)
