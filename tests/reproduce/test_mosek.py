"""The real MOSEK package, short of a licence: only `Task.optimize` is stood in for."""

import json
from pathlib import Path

import clarabel
import numpy as np
import pytest
from scipy import sparse

from eopt import reference
from eopt.errors import SolverError
from reproduce.__main__ import main
from reproduce.benchmark import data, peers
from reproduce.benchmark.judge import judge_design
from reproduce.benchmark.solvers import SOLVERS
from reproduce.experiments import studies
from reproduce.output import files

mosek = pytest.importorskip("mosek")
pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
F = np.vander(np.linspace(-1, 1, 5), 3)  # the optimum is 1/5


def by_clarabel(task):
    """Solve max cᵀx + ⟨C, X⟩ with Ax + ⟨A_i, X⟩ = b, x free or ≥ 0 and X ⪰ 0, through its dual.

    The solution's status stays unknown, as it does when MOSEK stalls.
    """
    assert (task.getnumbarvar(), task.getnumcone()) == (1, 0)
    rows, columns, m = task.getnumcon(), task.getnumvar(), task.getdimbarvarj(0)
    i, j, entries = task.getatrip()
    A = sparse.csr_array((entries, (j, i)), shape=(columns, rows))
    free = task.getvarboundslice(0, columns)[0].count(mosek.boundkey.fr)

    below, across = np.tril_indices(m)  # Clarabel's order
    scale = np.where(below == across, 1, np.sqrt(2))
    *_, i, _, k, l, entries = map(np.array, task.getbarablocktriplet())
    place = k * (k + 1) // 2 + l
    bar = sparse.csr_array((entries * scale[place], (place, i)), shape=(len(scale), rows))
    *_, k, l, entries = task.getbarcblocktriplet()
    C = np.zeros((m, m))
    C[list(k), list(l)] = entries

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = task.getdouparam(mosek.dparam.intpnt_co_tol_pfeas)
    gap = task.getdouparam(mosek.dparam.intpnt_co_tol_rel_gap)
    settings.tol_gap_abs = settings.tol_gap_rel = gap
    found = clarabel.DefaultSolver(
        sparse.csc_matrix((rows, rows)),
        np.array(task.getconboundslice(0, rows)[1]),
        -sparse.csc_matrix(sparse.vstack([A, bar])),
        -np.r_[task.getc(), C[below, across] * scale],
        [
            clarabel.ZeroConeT(free),
            clarabel.NonnegativeConeT(columns - free),
            clarabel.PSDTriangleConeT(m),
        ],
        settings,
    ).solve()
    X = np.zeros((m, m))
    X[across, below] = found.z[columns:] / scale
    task.puty(mosek.soltype.itr, found.x)
    task.putxx(mosek.soltype.itr, found.z[:columns])
    task.putbarxj(mosek.soltype.itr, 0, X[np.triu_indices(m)])
    assert task.getsolsta(mosek.soltype.itr) == mosek.solsta.unknown
    return mosek.rescode.trm_stall


@pytest.fixture
def asked(monkeypatch):
    """The relative gap that each solve was asked for."""
    gaps = []

    def optimize(task):
        gaps.append(task.getdouparam(mosek.dparam.intpnt_co_tol_rel_gap))
        return by_clarabel(task)

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    return gaps


@pytest.mark.parametrize("tol", studies.TOLERANCES)  # they include the 1e-11 and 1e-12 of a run
def test_mosek_takes_every_tolerance_and_a_stalled_iterate_is_kept(asked, tol):
    found = reference.solve_sdp(F, "mosek", tol)
    assert asked == [tol]
    assert (found.value, found.bound) == pytest.approx((0.2, 0.2), abs=max(10 * tol, 1e-9))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("tol", SOLVERS["mosek"].settings)
def test_mosek_takes_every_tolerance_of_the_benchmark(asked, tol):
    problem = data.quadratic_cube(2, 5)
    assert judge_design(problem, peers.mosek(problem, tol)).value == pytest.approx(0.2, rel=1e-4)
    assert asked == [tol]


def test_an_iterate_that_is_no_design_is_refused(monkeypatch):
    def give_up(task):
        by_clarabel(task)
        task.puty(mosek.soltype.itr, np.zeros(task.getnumcon()))

    monkeypatch.setattr(mosek.Task, "optimize", give_up)
    with pytest.raises(SolverError, match="no design"):
        reference.solve_sdp(F, "mosek")


def test_the_whole_reproduction_runs_and_gives_the_committed_verdicts(asked, tmp_path):
    def verdicts(folder):
        sections = files.read_claims(folder)["sections"].values()
        return {claim["id"]: claim["verdict"] for section in sections for claim in section}

    assert main(["--solver", "mosek", "--out", str(tmp_path)]) == 0
    assert verdicts(tmp_path) == verdicts(ROOT)
    assert min(asked) == 1e-12
    provenance = json.loads((tmp_path / files.RESULTS / "provenance.json").read_text())
    assert provenance["solver"] == "mosek"


def test_the_study_of_optimal_pilots_runs(asked, monkeypatch):
    monkeypatch.setattr(studies, "OPTIMAL_PILOTS", 1)
    (weights,) = studies._optimal_pilots("quadratic", "mosek")
    value = np.linalg.eigvalsh(reference.information(studies.regressors("quadratic"), weights))[0]
    assert (len(asked), value) == (2, pytest.approx(177147 / 4906427))
