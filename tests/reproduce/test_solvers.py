"""MOSEK and SeDuMi are optional: without one nothing breaks, and asking for it gives one line."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from reproduce.experiments import example, pipeline

pytestmark = pytest.mark.slow

needs_mosek = pytest.mark.skipif(find_spec("mosek") is None, reason="mosek is not installed")


def python(folder, *arguments):
    """Run Python in `folder`, where MOSEK can find no licence even if this machine has one."""
    hidden = dict.fromkeys(["HOME", "USERPROFILE"], str(folder))
    hidden["MOSEKLM_LICENSE_FILE"] = str(folder / "none.lic")
    environment = os.environ | hidden | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def assert_one_line(result, folder, text):
    assert (result.returncode, result.stdout) == (2, "")
    assert len(result.stderr.splitlines()) == 1
    assert text in result.stderr
    assert not (folder / "paper_results").exists()


@needs_mosek
def test_asking_for_unlicensed_mosek_gives_one_line(tmp_path):
    result = python(tmp_path, "-m", "reproduce", "--solver", "mosek")
    assert_one_line(result, tmp_path, "MOSEK is installed but has no valid licence")


@needs_mosek
def test_unlicensed_mosek_does_not_break_the_default_solver(tmp_path):
    code = (
        "import cvxpy; from eopt.reference import solve_sdp;"
        "assert 'MOSEK' in cvxpy.installed_solvers(); print(solve_sdp([[2, 0], [0, 2]]).value)"
    )
    result = python(tmp_path, "-c", code)
    assert (result.returncode, result.stderr) == (0, "")
    assert float(result.stdout) == pytest.approx(2)


@pytest.mark.parametrize(("package", "name"), [("mosek", "MOSEK"), ("sedumipy", "SeDuMi")])
def test_asking_for_an_absent_solver_gives_one_line(tmp_path, package, name):
    code = (
        f"import sys; sys.modules['{package}'] = None; from reproduce.__main__ import main;"
        f"sys.exit(main(['--solver', '{name.lower()}']))"
    )
    line = f"{name} is not installed: install eopt's `{name.lower()}` extra"
    assert_one_line(python(tmp_path, "-c", code), tmp_path, line)


def test_the_reproduction_gives_sedumi_a_form_that_it_solves_in_seconds():
    pytest.importorskip("sedumipy")
    found = pipeline.solve_on("quadratic", example.pilot_set("coarse"), "sedumi")
    assert (found.value, found.bound) == pytest.approx((177147 / 4906427,) * 2)
