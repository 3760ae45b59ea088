"""The diagnostics and the coding, as the command gives them."""

import json

import numpy as np
import pytest

from eopt.cli import main


def run(capsys, line, *more):
    assert main([*line.split(), *map(str, more), "--quiet"]) == 0
    return capsys.readouterr()


def test_coded_levels_share_the_runs_and_uncoded_ones_get_the_warning(capsys):
    line = "design --factor g=a,b,c,d,e --model g --runs 40 --effort 0.1 --json"
    assert "--coded" in run(capsys, line).err
    assert not run(capsys, line, "--raw-units").err
    printed = run(capsys, line, "--coded")
    levels = [row["g"] for row in json.loads(printed.out)["design"]]
    assert sorted(levels) == sorted("abcde" * 8) and not printed.err


def test_the_json_describes_the_sheet_in_blocks_that_it_gives(capsys):
    line = "design --factor x=-1:1:5 --model quadratic --runs 7 --blocks 4,3 --effort 0.1 --json"
    result = json.loads(run(capsys, line).out)
    x, block = np.array([[row["x"], row["block"]] for row in result["design"]]).T
    X = np.column_stack([x**0, x, x**2, block - block.mean()])
    F, V = np.vander(np.linspace(-1, 1, 5), 3, increasing=True), np.linalg.inv(X.T @ X)[:3, :3]
    variances, figures = (F @ V * F).sum(axis=1), result["diagnostics"]
    assert figures["mean_variance"] == pytest.approx(variances.mean())
    assert figures["max_variance"] == pytest.approx(variances.max())
    assert figures["error_df"] == 3


def test_check_gives_the_figures_and_the_page(capsys, tmp_path):
    plan, page = tmp_path / "plan.csv", tmp_path / "page.pdf"
    plan.write_text("x\n0\n1\n1\n1\n1\n2\n")
    printed = run(capsys, "check --factor x=0,1,2 --model quadratic", plan, "--report", page).out
    assert f"D-efficiency {(4 / 8) ** (1 / 3):.1%}" in printed
    assert "variance 0.750 σ² on average over the region, and 1.00 σ² at most" in printed
    assert "3 degrees of freedom" in printed and page.read_bytes().startswith(b"%PDF")


def test_weights_under_a_limit_are_compared_with_free_ones_and_say_so(capsys):
    line = "design --factor x=0,1,2 --model linear"
    assert "weights found with no limits" in run(capsys, line, "--limit", "mean(x) <= 0.5").out
    assert "no limits" not in run(capsys, line).out
