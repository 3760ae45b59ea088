"""The exact proof, the committed certificates, and Theorem 1 on the interval."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from instances import MIXINGS, mutant

import eopt
from eopt import reference
from eopt.errors import CertificateError
from reproduce.claims.additions import enclosure
from reproduce.experiments import elfving, example, interval, pipeline, rational
from reproduce.output import files

COMMITTED = Path(__file__).parents[2] / "paper_results"
OPTIMUM = Fraction(177147, 4906427)


@pytest.fixture
def weights():
    return files.read_exact_design(COMMITTED / "quadratic_exact_design.csv")


def point(k1, k2):
    return int(np.flatnonzero((example.lattice() == [k1, k2]).all(axis=1))[0])


def test_the_grid_is_the_papers():
    x = example.grid()
    assert len(x) == 14701
    assert (x[:, 1] <= -4.5117 * x[:, 0] + 0.6091).all()
    assert np.array_equal(x[example.pilot_set("coarse")], example.grid(40))
    assert len(set(example.pilot_set("random", 3))) == 8000
    for model in example.MODELS:
        assert np.allclose(example.integer_regressors(model), 6400 * example.regressors(x, model))


def test_the_committed_design_proves_the_optimum_and_its_support(weights):
    proof = rational.prove(weights)
    assert proof.value == OPTIMUM
    assert isinstance(proof.value, Fraction)
    assert list(proof.c * 729) == [-391, 2080, 0, 3200, 0]
    assert np.array_equal(
        proof.support, np.flatnonzero(np.isin(example.lattice()[:, 0], [-80, -26, 28]))
    )


def test_the_proof_rejects_the_smallest_move_of_weight(weights):
    weights[point(-80, 0)] += Fraction(1, 10**40)
    with pytest.raises(CertificateError, match="not a design"):
        rational.prove(weights)
    weights[point(-80, 1)] -= Fraction(1, 10**40)
    with pytest.raises(CertificateError, match="not an eigenvector"):
        rational.prove(weights)


def test_the_proof_rejects_a_missing_or_an_extra_point(weights):
    moved = weights.pop(point(-80, 0))
    with pytest.raises(CertificateError, match="4 values of x1"):
        rational.prove(weights | {point(0, 0): moved})
    weights[point(-80, 1)] += moved
    with pytest.raises(CertificateError, match="tight points are not the support"):
        rational.prove(weights)


def test_the_proof_rejects_the_wrong_lines():
    rows = np.flatnonzero(np.isin(example.lattice()[:, 0], [-80, -25, 28])).tolist()
    with pytest.raises(CertificateError, match="exceeds the value"):
        rational.prove(dict.fromkeys(rows, Fraction(1, len(rows))))


def test_the_proof_rejects_a_design_with_the_right_eigenvector_but_a_smaller_eigenvalue(weights):
    # Nearly all the weight at x2 = -1 and 0 cannot tell x2 from x2². It keeps M c = λ c, because
    # at x2 = -1 the lines where cᵀf is 1 and -1 get the same weight.
    masses = rational.prove(weights).masses
    bunched = {row: w / 1000 for row, w in weights.items()}
    left, middle, right = (mass * Fraction(999, 1000) for mass in masses.values())
    for k1, k2, mass in [
        (28, -80, right),
        (-26, -80, right),
        (-26, 0, middle - right),
        (-80, 0, left),
    ]:
        bunched[point(k1, k2)] += mass
    with pytest.raises(CertificateError, match="smaller eigenvalue"):
        rational.prove(bunched)


@pytest.mark.parametrize("model", example.MODELS)
def test_the_committed_certificates_verify_on_the_exact_grid_and_on_nothing_else(model):
    certificate = eopt.Certificate.load(COMMITTED / f"{model}_certificate.json")
    F = example.integer_regressors(model)
    lower, upper = enclosure(eopt.verify(certificate, F))
    assert upper - lower < 2e-7 * upper
    if model == "quadratic":
        assert lower <= OPTIMUM <= upper
    else:
        assert float(lower) == pytest.approx(0.0216592104, rel=2e-7)
    F[100, 1] += 1
    with pytest.raises(CertificateError):
        eopt.verify(certificate, F)


def test_the_exposing_functionals_notice_points_that_are_not_exposed(monkeypatch):
    F = example.integer_regressors("quadratic")[::500]
    k = example.lattice()[::500]
    monkeypatch.setattr(example, "lattice", lambda: k)
    monkeypatch.setattr(example, "integer_regressors", lambda model: F)
    assert elfving.exposed().all()
    F[7] = (F[3] + F[12]) // 2
    assert np.flatnonzero(~elfving.exposed()).tolist() == [7]


def interval_pilot(degree, mixing, seed):
    """The known optimal design on the Chebyshev points, mixed with a random one."""
    x = interval.chebyshev_points(degree)
    c = np.polynomial.chebyshev.cheb2poly(np.eye(degree + 1)[degree])
    optimal = np.abs(np.linalg.solve(np.vander(x, increasing=True).T, c))
    others = np.linspace(-1, 1, 12) * np.random.default_rng(seed).uniform(0.8, 1, 12)
    weights = np.r_[(1 - mixing) * optimal / optimal.sum(), np.full(12, mixing / 12)]
    return np.r_[x, others], weights, 1 / (c @ c)


@settings(max_examples=settings().max_examples // 3)
@given(st.integers(2, 5), st.sampled_from(MIXINGS), st.integers(0, 1000))
def test_the_interval_keeps_the_chebyshev_points_and_agrees_with_a_grid(degree, mixing, seed):
    x, weights, optimum = interval_pilot(degree, mixing, seed)
    kept = interval.kept(x, weights, degree)
    assert kept.value - 1e-13 <= optimum <= kept.h + 1e-13
    assert kept.holds(interval.chebyshev_points(degree)).all()
    if mixing <= 1e-7:
        assert kept.length < 0.5
    # A grid has a lower h and the best y at each point, so it keeps no more.
    fine = np.r_[x, np.linspace(-1, 1, 201)]
    f = np.vander(fine, degree + 1, increasing=True)
    on_grid = reference.theorem_1(f, np.r_[weights, np.zeros(201)])
    assert kept.h >= on_grid.h * (1 - 1e-7)
    assert kept.holds(fine[on_grid.keep]).all()


def test_h_on_the_interval_is_found_between_the_grid_points():
    x = np.linspace(-1, 1, 33)
    weights = reference.solve_sdp(np.vander(x, 5), tol=1e-10).weights
    on_the_grid_only = mutant(interval, ("_breaks(trace.deriv())", "np.linspace(-1, 1, 4001)"))
    excess = interval.kept(x, weights).h / on_the_grid_only.kept(x, weights).h - 1
    assert 1e-9 < excess < 1e-5


@pytest.mark.slow
def test_the_aligned_count_is_stable_under_the_solvers_error_and_the_arbitrary_one_is_not():
    """Seed 1 is used since its aligned count is in the thousands, so that a change would show."""
    f = pipeline.regressors("interaction")
    start = pipeline.solve_on("interaction", example.pilot_set("random", 1), "clarabel")
    error = 1e-7  # relative, in each weight and in E
    assert 1 - start.value / start.bound < error
    aligned, arbitrary = [], []
    for rng in map(np.random.default_rng, range(4)):
        weights = start.weights * (1 + error * rng.standard_normal(len(f)))
        E = start.E + error * rng.standard_normal(start.E.shape)
        aligned.append(len(f) - len(reference.theorem_1(f, weights, align=E).keep))
        arbitrary.append(len(f) - len(reference.theorem_1(f, weights).keep))
    assert min(aligned) > 2000 and np.ptp(aligned) <= 3
    assert np.ptp(arbitrary) > 100
