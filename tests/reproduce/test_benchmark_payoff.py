"""Does deletion pay? The routes that are timed, and the answer that follows from their times."""

import pytest

from reproduce.benchmark import data, deletion, figure, payoff, report, store
from reproduce.benchmark.judge import GOAL, judge_design
from reproduce.benchmark.solvers import SOLVERS
from reproduce.benchmark.store import Record
from reproduce.experiments import example


def test_the_pilots_are_the_papers():
    assert list(data.Example("quadratic", 80).coarse) == list(example.pilot_set("coarse"))
    assert round(deletion.RANDOM_SHARE * 14701) == 8000


@pytest.mark.parametrize("pilot", example.PILOTS)
def test_each_route_deletes_points_and_reaches_the_optimum(pilot):
    solver, problem = SOLVERS[f"{pilot}-clarabel"], data.Example("quadratic", 12)
    answer = solver.run(problem, solver.settings[0], 0)
    optimum = judge_design(problem, SOLVERS["eopt"].run(problem, 1e-9)).bound
    assert judge_design(problem, answer).value == pytest.approx(optimum, rel=GOAL)
    assert answer.details["kept"] == len(answer.support) < len(problem.F)


def test_the_answer_follows_the_times(tmp_path):
    def timed(solver, *seconds):
        details = {"pilot": 0.5, "deletion": 0.25, "final": 1.26, "kept": 2000}
        details = details if solver.startswith(example.PILOTS) else {}
        name = "deletion-quadratic-80"
        return (name, solver), Record(
            name, solver, "done", seconds=list(seconds), n=14701, details=details
        )

    path = tmp_path / "benchmark.json"
    assert payoff.stored(path) is None
    results = store.Results(store.environment(1, 12), dict([timed("whole-clarabel", 5, 6, 8)]))
    path.write_text(store.dumps(results))
    assert payoff.stored(path) is None

    results.records |= [timed("coarse-clarabel", 2), timed("random-clarabel", 12)]
    results.records |= [timed("whole-qics", 1), timed("coarse-qics", 4), timed("elfving", 0.1, 0.3)]
    path.write_text(store.dumps(results))
    found = payoff.stored(path)
    assert "| Clarabel | quadratic | 14701 | 6 s | 12 s\\* (0.5×) | 2 s\\* (3×) |" in found.answer
    assert "| QICS | quadratic | 14701 | 1 s\\* | not run | 4 s\\* (0.25×) |" in found.answer
    assert "1 of 2 cases with Clarabel (up to 3 times); in none of 1 cases with Q" in found.headline
    assert found.memory is None
    assert found.times["coarse"] == "0.5 s, 0.25 s, 1.3 s"
    assert found.times["elfving"].startswith("about 49 min")
    assert "interaction" not in found.times
    table = report.report(results, "scaling/benchmark_scaling.png")
    assert f"(scaling/{payoff.FIGURE}.png)" in table
    assert "| 2000 | 3× (2.5–4) |" in table
    gains = [list(line.get_ydata()) for line in figure.deletion(results).axes[2].lines]
    assert [gain for gain in gains if len(gain) == 1] == [[0.5], [3], [0.25]]
