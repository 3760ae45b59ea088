"""An earlier release as one more solver, and the verdicts on today's code beside it."""

import shutil
from pathlib import Path

import pytest

import eopt
from reproduce.__main__ import main
from reproduce.benchmark import baseline, figure, problems, report, runner, store
from reproduce.benchmark.store import Record

# Appended to a copy of eopt, so that its answers can be told from today's.
UNIFORM_WEIGHTS = """
def solve(F, tol):
    import types, numpy as np
    n, m = F.shape
    weights = {"support": np.arange(n), "weights": np.ones(n)}
    return types.SimpleNamespace(**weights, dual_factor=np.eye(m), converged=False)
"""

# Appended to a copy of eopt, which then writes a letter to the log as each solve begins.
LOGGED = """
from eopt.design import solve as _solve

def solve(*given, **options):
    with open({log!r}, "a") as log:
        log.write("x")
    return _solve(*given, **options)
"""


def results_with(*records, release="0.2.0"):
    environment = store.environment(1, 12) | {"baseline": release}
    return store.Results(environment, {(r.problem, r.solver): r for r in records})


@pytest.mark.slow
def test_the_baseline_runs_the_code_in_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(figure, "render", lambda *_: {})
    start = shutil.copytree(Path(eopt.__file__).parent, tmp_path / "old" / "eopt") / "__init__.py"
    text = start.read_text(encoding="utf-8").replace(f'"{eopt.__version__}"', '"0.0.7"')
    start.write_text(text + UNIFORM_WEIGHTS, encoding="utf-8")
    chosen = ["--problems", "paper", "--solvers", "eopt", "baseline", "--cap", "0.001"]
    folders = ["--out", str(tmp_path), "--baseline", str(tmp_path / "old")]
    assert main(["benchmark", *folders, *chosen]) == 0
    now, then = store.load(tmp_path / "paper_results" / "benchmark.json").ordered()
    assert (now.status, then.status) == ("done", "inaccurate")
    assert now.details["support"] <= 16 < then.details["support"] == 14701
    table = (tmp_path / "paper_results" / "benchmark.md").read_text(encoding="utf-8")
    assert "## Against eopt 0.0.7" in table


@pytest.mark.slow
def test_the_two_releases_take_turns(tmp_path):
    package = shutil.copytree(Path(eopt.__file__).parent, tmp_path / "eopt")
    log = tmp_path / "log"
    with (package / "__init__.py").open("a", encoding="utf-8") as start:
        start.write(LOGGED.format(log=str(log)))
    limits, seen = runner.Limits(5, False, 12, 1, package), []

    with runner.launcher() as launch:

        def watched(job):
            for event in launch(job):
                seen.append((job["solver"], len(log.read_text()) if log.exists() else 0))
                yield event

        both = ["eopt", "baseline"]
        records = runner._measure(results_with(), problems.PROBLEMS["paper"], both, limits, watched)
    assert [(r.solver, r.status) for r in records] == [("eopt", "done"), ("baseline", "done")]
    # The earlier release warms up once, and then makes no run until today's has made its own.
    assert seen[:5] == [("eopt", 0), ("baseline", 2), ("eopt", 2), ("baseline", 3), ("eopt", 3)]


@pytest.mark.parametrize(
    "now, then, verdict",
    [
        ({"status": "done", "seconds": [1.09]}, {"status": "done", "seconds": [1]}, "met"),
        (
            {"status": "done", "seconds": [1, 1.2, 1.2]},
            {"status": "done", "seconds": [1]},
            "missed",
        ),
        ({"status": "done", "seconds": [9]}, {"status": "time cap", "cap": 150}, "met"),
        ({"status": "done", "seconds": [9]}, {"status": "failed"}, "not shown"),
        ({"status": "inaccurate", "seconds": [1]}, {"status": "done", "seconds": [9]}, "missed"),
    ],
)
def test_a_solve_may_take_a_tenth_longer(now, then, verdict):
    results = results_with(Record("paper", "eopt", **now), Record("paper", "baseline", **then))
    assert baseline.verdicts(results) == [verdict]
    assert "| `paper` |" in report.report(results, "scaling.png").partition("## Against eopt")[2]


@pytest.mark.parametrize(
    "values, earlier, verdict",
    [([8, 8, 8], [9, 10, 11], "met"), ([7, 7, 11], [9, 10, 11], "missed"), ([7], [9], "not shown")],
)
def test_a_sheet_may_lose_the_spread_over_seeds(values, earlier, verdict):
    now = Record("sheet-blocks", "eopt-experiment", "done", seconds=[2, 9, 9], values=values)
    then = Record("sheet-blocks", "baseline-experiment", "done", seconds=[2], values=earlier)
    assert baseline.verdicts(results_with(now, then)) == ["met", verdict]  # on the same seed


@pytest.mark.parametrize("release, verdict", [("0.2.0", "missed"), ("0.3.0", "met")])
def test_a_gain_is_asked_only_against_the_release_that_it_was_set_for(release, verdict):
    now = Record("check-11^5", "eopt-check", "done", seconds=[2])
    then = Record("check-11^5", "baseline-check", "done", seconds=[3])
    assert baseline.verdicts(results_with(now, then, release=release)) == [verdict]
