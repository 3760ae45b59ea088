"""No rule deletes a support point, and each fails when a fault is planted in it.

The truth is the planted optimum of each case. Every rule runs alone, with h as tight as a float
can be, so that no other rule and no slack in the bound hides a fault.
"""

import dataclasses
import itertools
from functools import cache, partial

import numpy as np
import pytest
from hypothesis import given, settings
from instances import (
    assert_safe,
    cases,
    deleting_share,
    fixed_cases,
    is_unsafe,
    lost,
    make_case,
    mutant,
)
from problems import quadratic

import eopt
from eopt.core.reduced import reduce_problem
from eopt.numerics import rounding
from eopt.numerics.rational import fractions
from eopt.screening import chain, ellipsoid, pilot, rational, slack, spectral
from eopt.solver.span import find_span

HARD = cases(stretches=(1, 2**8, 2**20))
PILOTS = {}  # every rule meets the same cases


def prepared(case, pilot=pilot):
    if (key := (case.recipe, pilot)) not in PILOTS:
        problem, used = reduce_problem(case.candidates), np.flatnonzero(case.pilot)
        PILOTS[key] = pilot.make_pilot(problem, find_span(problem), used, case.pilot[used])
    return PILOTS[key]


def witness(case):
    values, vectors = np.linalg.eigh(case.E)
    return vectors * np.sqrt(values.clip(0))


def alone(name, case, spectral=spectral, ellipsoid=ellipsoid, pilot=pilot, low=0.0):
    p, h = prepared(case, pilot), case.value * (1 + 4e-16) * (1 - low)
    if name in ("ball", "ellipsoid"):
        around = ellipsoid.enclose(p, h)
        if around is None:
            return np.arange(len(case.factors))
        rule = around.roughly_keeps if name == "ball" else around.keeps
    elif name == "paper":
        rule = partial(spectral.paper_rule, p, h=h)
    else:
        rule = partial(spectral.sharper_rule, p, h=h, eigen=name == "eigenvalue")
    return chain.apply(p, [rule])


RULES = ["paper", "sharper", "eigenvalue", "ball", "ellipsoid"]


@pytest.mark.parametrize("name", RULES)
@given(case=HARD)
def test_each_rule_is_safe(name, case):
    assert_safe(partial(alone, name), case)


@pytest.mark.parametrize("name", RULES)
@pytest.mark.slow
def test_each_rule_deletes_in_most_fixed_cases_and_is_safe_in_all(name):
    assert deleting_share(partial(alone, name)) > 0.6


@settings(max_examples=settings().max_examples // 2)
@given(case=HARD)
def test_screen_is_safe_from_every_kind_of_design_and_best_keeps_no_more(case):
    F = case.candidates
    for design in (case.pilot, eopt.solve(F, 1e-2), None):
        paper, best = (eopt.screen(F, design, rule) for rule in ("paper", "best"))
        assert set(case.support) <= set(best.keep) <= set(paper.keep)
        for screening in (paper, best):
            assert np.isin(screening.core, screening.keep).all()
            assert np.delete(case.optimal, screening.core).sum() <= screening.outside_weight


@settings(max_examples=settings().max_examples // 2)
@given(case=cases())
def test_screen_is_safe_on_matrices_and_keeps_the_optimum(case):
    candidates = eopt.Candidates.from_information(case.factors.mT @ case.factors)
    keep = eopt.screen(candidates, eopt.evaluate(candidates, case.pilot)).keep
    assert np.isin(case.support, keep).all()
    assert eopt.solve(case.factors[keep]).value == pytest.approx(case.value, rel=2e-7, abs=0)


@pytest.mark.parametrize("name", RULES)
def test_fault_h_too_low(name):
    assert is_unsafe(partial(alone, name, low=1e-3))


@pytest.mark.parametrize("name", ["paper", "sharper", "eigenvalue"])
@pytest.mark.parametrize(
    "edits",
    [
        [("width = 1 /", "width = 1e3 /"), (".min(axis=0) > 0", ".min(axis=0) != 0")],
        [("slope = (1 - h * pilot.kappa)", "slope = (1 + h * pilot.kappa)")],
    ],
    ids=["y past its limit", "flipped sign"],
)
def test_fault_in_a_spectral_rule(name, edits):
    with np.errstate(invalid="ignore"):
        faulty = mutant(spectral, *edits, ("np.sqrt(inverse)", "np.sqrt(inverse.clip(0))"))
        assert is_unsafe(partial(alone, name, spectral=faulty))


@pytest.mark.parametrize(
    "edit",
    [
        ("radius / least", "radius / least / 4"),
        ("@ H + norm(", "@ H - norm("),
        ("sigma = 1 - level", "sigma = 1 + level"),
    ],
    ids=["radius too small", "flipped sign", "wrong S"],
)
def test_fault_in_the_ellipsoid(edit):
    assert is_unsafe(partial(alone, "ellipsoid", ellipsoid=mutant(ellipsoid, edit)))


@cache
def hard_case(seed):
    """The ellipsoid has slack to spare, except on badly scaled data at gaps near 1e-15."""
    return make_case("sphere", seed, 1e-15 * 100 ** (seed % 2), stretch=2**20)


@pytest.mark.parametrize("name", RULES)
@pytest.mark.slow
def test_fault_no_rounding_guard(name, monkeypatch):
    """The guarded rule is safe on the first cases, and on one where the other is not."""
    hard = map(hard_case, range(400))
    for module in (rounding, spectral, ellipsoid):
        monkeypatch.setattr(module, "EPS", 1e-30)
    monkeypatch.setattr(ellipsoid, "MARGIN", 1.0)
    trusting = mutant(
        pilot,
        (
            "from eopt.numerics.checks import EPS, ",
            "EPS = 1e-30\nfrom eopt.numerics.checks import ",
        ),
        ("T /= np.sqrt(1 - doubt)", ""),
        ("* (1 + 1e-9)", "* 0"),
    )
    with np.errstate(all="ignore"):
        rule = partial(alone, name, pilot=trusting)
        both = itertools.chain(*itertools.zip_longest(hard, fixed_cases()[::-1]))
        telling = next(case for case in both if case and lost(rule, case).size)
    monkeypatch.undo()
    for case in [telling, *map(hard_case, range(60))]:
        assert_safe(partial(alone, name), case)


def overweight_cases(module):
    """With a wrong witness, support points have slack, and the bound must cover their weight."""
    count = 0
    for case in fixed_cases()[:72]:
        p, L = (
            prepared(case),
            witness(dataclasses.replace(case, E=case.E + np.diag(case.E[0] ** 2))),
        )
        h = pilot.proved_bound(p.problem.trials, p.problem.K, L)
        core, weight = module.tight_points(p, L, h)
        count += np.delete(case.optimal, core).sum() > weight
    return count


def test_the_weight_outside_the_core_is_bounded_and_a_fault_shows():
    assert overweight_cases(slack) == 0
    assert overweight_cases(mutant(slack, ("weight = gap /", "weight = gap / 100 /"))) > 0


def test_a_rational_guess_is_believed_only_if_proved(monkeypatch):
    """A hair's change makes one more point matter, and leaves the computed optimum as it was."""
    F = quadratic(9, 2)
    design, extra = eopt.solve(F, 1e-9), len(F)
    F = np.vstack([F, F[0] * (1 + 1e-13)])
    assert extra in eopt.screen(F, design).keep

    # Here the pilot's factor is misled into showing slack at a point that the optimum needs.
    F = quadratic(9, 2)
    narrow = mutant(slack, ("loose = ceilings < cut", "loose = (ceilings < cut) | (indices == 0)"))
    trusting = mutant(
        rational,
        (" and _optimal(H, K, used, u, N) and _slack_off(problem, core, N)", ""),
        ("if u is not None:", "if True:"),
    )
    for module, kept in [(rational, True), (trusting, False)]:
        monkeypatch.setattr(module, "tight_points", narrow.tight_points)
        monkeypatch.setattr(chain, "exact_optimum", module.exact_optimum)
        assert (0 in eopt.screen(F).keep) == kept


@given(case=cases())
def test_error_bounds_cover_the_exact_product(case):
    p = prepared(case)
    rows = case.factors[:8] / 3
    seen = p.see(rows)
    exact = ((fractions(rows) @ fractions(p.T)) ** 2).sum(axis=(1, 2))
    assert (abs(exact - fractions(seen.size)) <= fractions(seen.slop)).all()
