"""The figures of a plan, against ordinary least squares written out in full."""

import io
import itertools
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sheets import find_sheet, rate_sheet, specified

from eopt.candidates import Candidates
from eopt.exact.regions.lattice import Axis
from eopt.exact.regions.space import Space
from eopt.models import Problem, Range
from eopt.models.diagnose import diagnose
from eopt.models.sheets.diagnostics import summary
from eopt.models.sheets.diagnostics.page import draw_page
from eopt.models.terms.model import Model


def quadratic(x):
    pairs = itertools.combinations_with_replacement(x.T, 2)
    return np.column_stack([np.ones(len(x)), x, *(a * b for a, b in pairs)])


F = quadratic(np.array(list(itertools.product(np.linspace(-1, 1, 5), repeat=2))))
RUNS = [0, 2, 4, 10, 12, 12, 14, 20, 23, 24, 7]
X = F[RUNS]


def figures(rows, region=F, sheet=None, names=None, guess=None, targets=None, **options):
    """Those of whole runs, with the options of `exact_design`."""
    names = names or [f"p{j}" for j in range(rows.shape[-1])]
    region = region if isinstance(region, Space) else Candidates(region)
    model, K = Model([], names, names, [], None, guess=guess), options.get("subsystem")
    setup = SimpleNamespace(model=model, K=K, targets=targets or names, searched=region, costs=None)
    return diagnose(
        setup, *specified(region, rows, **options), sheet.trade_off if sheet else lambda: None
    )


def of_weights(region, rows, weights, **options):
    plan = pd.DataFrame({"index": rows, "n": weights})
    return Problem(region, **options).check(plan, weights="n").diagnostics


def values(by_name):
    return np.array(list(by_name.values()))


def text(found, trade=None):
    return " ".join(itertools.chain(*summary(found, trade)))


def assert_covariance(found, V, region=F):
    variances, errors = np.einsum("ij,jk,ik->i", region, V, region), np.sqrt(V.diagonal())
    assert_allclose([found.mean_variance, found.max_variance], [variances.mean(), variances.max()])
    assert_allclose(values(found.standard_errors), errors)
    assert_allclose(found.correlations, V / np.outer(errors, errors), atol=1e-12)


def test_a_plain_plan():
    found, V = figures(X), np.linalg.inv(X.T @ X)
    assert_covariance(found, V)
    assert (found.runs, found.error_df, found.estimated) == (11, 5, ())
    assert_allclose(values(found.effects), [1, 1, 1, 2, 1, 2])
    shift, critical = values(found.effects) / np.sqrt(V.diagonal()), stats.t.ppf(0.975, 5)
    power = stats.nct.sf(critical, 5, shift) + stats.nct.sf(critical, 5, -shift)
    assert_allclose(values(found.power), power, rtol=1e-6)


def test_units_change_neither_prediction_nor_power():
    units = 10.0 ** np.array([0, -9, 8, -18, -1, 16])
    one, other = figures(X), figures(X * units, F * units)
    assert other.max_variance == pytest.approx(one.max_variance)
    assert_allclose(values(other.power), values(one.power))


def test_runs_made_count_and_a_prior_gives_no_degrees_of_freedom():
    P = np.diag([0, 0, 0, 0.1, 0.2, 0.3])
    found = figures(X[:2], made=X[2:5], prior=P)
    assert_covariance(found, np.linalg.inv(X[:5].T @ X[:5] + 5 * P))
    assert (found.runs, found.error_df) == (5, 5 - np.linalg.matrix_rank(X[:5]))


@pytest.mark.parametrize("first", [0, 1], ids=["intercept", "no intercept"])
def test_blocks_are_as_a_factor_in_the_fit(first):
    labels = np.array(list("aaabcbcbccc"))
    Z = (labels[:, None] == np.unique(labels)) * 1.0
    whole = np.hstack([X[:, first:], Z if first else (Z - Z.mean(axis=0))[:, 1:]])
    found = figures(X[3:, first:], F[:, first:], blocks=labels[3:], made=X[:3, first:])
    assert_covariance(found, np.linalg.inv(whole.T @ whole)[: 6 - first, : 6 - first], F[:, first:])
    assert found.error_df == 11 - 8


def test_a_singular_plan_keeps_the_figures_that_exist():
    corners = F[[0, 4, 20, 24, 24]]
    found = figures(corners)
    assert np.isinf(values(found.standard_errors)).tolist() == [1, 0, 0, 1, 0, 1]
    assert found.standard_errors["p1"] == pytest.approx(np.sqrt(3.5 / 16))
    assert (found.d_efficiency, found.error_df, found.power["p0"]) == (0, 1, 0)
    data = json.loads(json.dumps(found.as_json(), allow_nan=False))
    assert data["max_variance"] is data["mean_variance"] is data["standard_errors"]["p0"] is None
    assert "cannot predict" in text(found)


def test_a_region_that_cannot_tell_parameters_apart_is_still_predicted():
    twice, K = np.hstack([F, F[:, :1]]), np.eye(7)[:, 1:3]
    found = figures(np.hstack([X, X[:, :1]]), twice, subsystem=K, targets=["a", "b"])
    assert found.max_variance == pytest.approx(figures(X).max_variance)
    assert list(found.power) == ["a", "b"] and found.error_df == 5


def test_several_responses_each_give_a_degree_of_freedom():
    found = figures(np.stack([X, X], axis=1), np.stack([F, F], axis=1))
    assert found.error_df == 16 and found.max_variance == pytest.approx(figures(X).max_variance)


def test_a_known_variance_gives_the_z_test_at_the_guess():
    found = figures(X, guess=np.array([0, 0.5, -1, 0, 0, 0]))
    shift = 1 / found.standard_errors["p2"]
    assert found.power["p0"] == pytest.approx(0.05)
    assert found.power["p2"] == pytest.approx(stats.ncx2.sf(stats.chi2.ppf(0.95, 1), 1, shift**2))


def test_d_efficiency_is_against_exhaustive_search():
    line = quadratic(np.linspace(-1, 1, 7)[:, None])
    plan = line[[0, 2, 3, 3, 6]]
    every = line[np.array(list(itertools.combinations_with_replacement(range(7), 5)))]
    best = np.linalg.det(every.mT @ every).max()
    found = figures(plan, line, rate_sheet(line, plan))
    assert found.d_efficiency == pytest.approx((np.linalg.det(plan.T @ plan) / best) ** (1 / 3))
    assert found.d_reference == "sheets"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (0.2 * 0.6 * 0.2 * 27) ** (1 / 3)),  # against a third at each of the three points
        ({"subsystem": np.eye(3)[:, 2:]}, 0.24 / 0.25),
        ({"subsystem": np.eye(3)[:, [1, 1]]}, 0.4),
        ({"prior": np.diag([1e9, 0, 0])}, 0.4),  # which leaves all the weight for the ends
    ],
)
def test_weights_are_against_the_known_optimum(options, expected):
    line = quadratic(np.linspace(-1, 1, 4001)[:, None])
    found = of_weights(line, [0, 2000, 4000], [0.2, 0.6, 0.2], **options)
    if "prior" in options:
        expected **= 2 / 3
    assert found.d_efficiency == pytest.approx(expected, rel=3e-3)
    assert (found.runs, found.error_df, found.power, found.estimated) == (None, None, None, ())


def test_counts_are_runs_and_costs_are_per_unit():
    counted = of_weights(F, RUNS, [2, 0] + [1] * 9)
    same = np.vstack([X[:1], X[:1], X[2:]])
    assert_covariance(counted, np.linalg.inv(same.T @ same))
    assert counted.error_df == 5
    costs = np.array([1.0, 4.0])
    found = of_weights(np.eye(2), [0, 1], [1, 1], costs=costs)
    assert found.max_variance == pytest.approx(5)
    assert found.d_efficiency == pytest.approx(0.2 / np.sqrt(1 / 2 / 8), rel=1e-4)


def test_a_long_list_is_gone_through_whole():
    region = np.random.default_rng(0).standard_t(3, (100_000, 6))
    assert_covariance(figures(X, region), np.linalg.inv(X.T @ X), region)


def test_a_region_too_large_to_list_is_sampled_and_says_so():
    def linear(x):
        return np.column_stack([np.ones(len(x)), x])

    space = Space([Axis([-1, 1])] * 22, linear)
    plan = linear(np.random.default_rng(0).choice([-1.0, 1.0], (30, 22)))
    found, V = figures(plan, space), np.linalg.inv(plan.T @ plan)
    half = np.array(list(itertools.product([-1, 1], repeat=11)))
    A, B = linear(half) @ np.linalg.cholesky(V)[:12], half @ np.linalg.cholesky(V)[12:]
    largest = ((A**2).sum(axis=1)[:, None] + 2 * A @ B.T + (B**2).sum(axis=1)).max()
    assert found.mean_variance == pytest.approx(V.trace(), rel=0.03)
    assert 0.98 * largest <= found.max_variance <= largest * (1 + 1e-9)
    assert found.estimated == ("mean_variance", "max_variance") and "sample" in text(found)


def test_only_a_trade_that_buys_much_is_advised():
    def advice(curve, trade=0.0):
        return text(replace(figures(X), d_efficiency=curve[0][1], trade_curve=curve), trade)

    assert "--trade 5% would raise the D-efficiency to about 80%" in advice(
        ((0, 0.66), (0.009, 0.68), (0.049, 0.8), (0.5, 1))
    )
    assert "--trade 1%" in advice(((0, 0.6), (0.009, 0.79), (0.049, 0.8)))
    assert "--trade" not in advice(((0, 0.9), (0.049, 0.92), (0.3, 1)))
    assert "--trade" not in advice(((0, 0.66), (0.049, 0.8)), trade=None)


@pytest.mark.parametrize("kind", ["sheet", "singular", "weights", "large"])
@pytest.mark.slow
def test_the_page_draws_and_names_stay_text(kind):
    names = ["$x^{$", r"$\alpha$", "a\nb", "n" * 300, "_under", "50%"]
    if kind == "sheet":
        sheet = find_sheet(F, 9, compare=True, effort=0.1)
        found = figures(F[sheet.rows], F, sheet, names)
    elif kind == "large":
        found = figures(X, subsystem=np.ones((6, 150)), targets=[*names, *map(str, range(144))])
    elif kind == "singular":
        found = figures(X[:4], names=names)
    else:
        table = pd.DataFrame(np.eye(6, 5), columns=names[:5])
        found = Problem(table, "linear").design().diagnostics
    page = draw_page(found, ["cost in $ or ${"], 0.1, 0.5)
    if kind in ("sheet", "singular"):  # rendering is slow
        page.savefig(io.BytesIO(), format="png", dpi=20)
    shown = {label.get_text(): label for label in page.axes[0].texts}
    assert not shown[r"$\alpha$"].get_parse_math() and "a b" in shown
    assert page.get_figheight() <= 11.69


def test_a_mean_over_a_range_ignores_where_its_settings_crowd():
    space = Space([Axis(np.append(0, np.geomspace(1e-3, 1, 50)), continuous=True)], quadratic)
    found = figures(quadratic(np.array([[0], [0.5], [1]])), space)
    assert found.mean_variance == pytest.approx(0.8, rel=1e-3)


def test_a_search_that_was_cut_short_claims_no_d_efficiency():
    sheet = find_sheet(F, 9, compare=True, time_limit=0)
    found = figures(F[sheet.rows], F, sheet)
    assert "d_efficiency" in found.estimated and "D-efficiency at most" in text(found)


def test_weights_on_a_subgrid_predict_over_the_whole_region():
    ranges = {f"x{i}": Range(0, 1) for i in range(9)}  # the subgrid has three levels of each
    found = Problem(ranges, "linear").design(1e-5).diagnostics
    assert found.mean_variance == pytest.approx(1 + 9 / 3, rel=0.03)
    assert found.estimated == ("mean_variance", "max_variance")
    assert found.d_efficiency == pytest.approx(1, abs=1e-3)
