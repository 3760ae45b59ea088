"""The calls of HiGHS for whole runs: on prepared rows, in silence, and safe after a fork."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from eopt.core.constraints import as_constraints
from eopt.exact.starts import integer

ROWS = ([493, 896, 982, 480, 415], 27007), ([295, 637, 846, 803, 124], 21174)


def counts(row, low, high, runs=40):
    n, limits = len(row), as_constraints(None, LinearConstraint(row, low, high), len(row))
    deadline = SimpleNamespace(seconds_left=100)
    found = integer.whole_runs(limits, runs, np.arange(n), np.full(n, 1 / n), deadline)
    return np.bincount(found, minlength=n)


@pytest.mark.parametrize("offset", [0, 10**7, -(10**10)])
@pytest.mark.parametrize(("row", "total"), ROWS)
def test_an_equation_is_met_in_silence_whatever_its_offset(row, total, offset, capfd):
    found = counts(np.add(row, offset), total + 40 * offset, total + 40 * offset)
    assert (found.sum(), found @ row) == (40, total)
    assert capfd.readouterr().out == ""


def test_a_limit_on_costs_over_twelve_decades_is_kept():
    costs = np.logspace(0, 12, 25)
    found = counts(costs, -np.inf, 300)
    assert found.sum() == 40 and found @ costs <= 300


def test_what_others_print_meanwhile_is_passed_on(capfd):
    with integer._highs_silenced():
        os.write(1, b"one\nHighsMipSolverData::remark\ntwo")
    os.write(1, b", three")
    assert capfd.readouterr().out == "one\ntwo, three"


FORK = """
import os, signal, numpy as np, eopt
from scipy.optimize import LinearConstraint, milp
milp([1], integrality=1, options={"threads": 2})
def sheet():
    limit = LinearConstraint([493, 896, 982, 480, 415], 27007, 27007)
    eopt.exact_design(np.vander(np.linspace(-1, 1, 5), 3), 40, constraints=limit, effort=0.01)
sheet()
if not os.fork():
    signal.alarm(60)
    sheet()
    os._exit(0)
raise SystemExit(os.wait()[1] != 0)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_does_not_wait_for_its_parents_workers():
    assert subprocess.run([sys.executable, "-W", "ignore", "-c", FORK], check=False).returncode == 0
