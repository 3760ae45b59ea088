"""Certificates hold the true optimum, and the checker rejects every false or altered one."""

import dataclasses
import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from instances import cases
from problems import gaussian, paper, quadratic

import eopt
from eopt.proof import checker, document

F = quadratic(9, 2)
PROOF = eopt.certify(F)
CLAIM = PROOF._claim
HAIR = Fraction(1, 10**30)


def width(proof):
    return float(1 - proof.lower / proof.upper)


@given(cases(), st.sampled_from([1e-2, 1e-7, 1e-9]), st.booleans())
def test_the_bounds_hold_the_planted_optimum_and_verify(case, tol, as_matrices):
    candidates = case.candidates
    if as_matrices:
        candidates = eopt.Candidates.from_information(case.factors.mT @ case.factors)
    design = eopt.solve(candidates, tol)
    proof = eopt.verify(eopt.certify(candidates, design), candidates)
    assert proof.lower * (1 - 1e-15) <= case.value <= proof.upper * (1 + 1e-15)
    assert width(proof) <= 2 * design.gap + 1e-10


@pytest.mark.parametrize("tol", [1e-3, 1e-7, 1e-11])
@pytest.mark.parametrize("data", [F, paper("interaction"), gaussian(200_000, 6)])
def test_the_width_is_within_twice_the_gap(data, tol):
    design = eopt.solve(data, tol)
    assert width(eopt.certify(data, design)) <= 2 * design.gap + 1e-13  # the gap's rounding


def test_ill_conditioned_data_falls_back_on_exact_arithmetic():
    data = np.vander(np.linspace(0, 3, 400), 10)
    design = eopt.solve(data, 1e-9)
    assert width(eopt.verify(eopt.certify(data, design), data)) < 2e-9


def test_a_designs_own_figures_are_not_trusted():
    poor = eopt.evaluate(F, np.ones(len(F)))
    boastful = dataclasses.replace(poor, value=0.2, bound=0.01)
    proof = eopt.verify(eopt.certify(F, boastful), F)
    assert float(proof.lower) == pytest.approx(poor.value)
    assert proof.upper >= Fraction(1, 5)


def test_weights_are_certified_and_a_singular_design_gets_zero():
    assert 0 < eopt.certify(F, np.ones(len(F))).lower < Fraction(1, 10)
    assert eopt.verify(eopt.certify(F, np.eye(len(F))[0]), F).lower == 0


def test_a_file_round_trips(tmp_path):
    PROOF.save(tmp_path / "proof.json")
    assert eopt.verify(tmp_path / "proof.json", np.where(F == 0, -0.0, F)) == PROOF
    assert PROOF.lower <= Fraction(1, 5) <= PROOF.upper


def test_a_version_1_file_opens():
    proof = eopt.verify(
        Path(__file__).parents[1] / "released" / "certificate_v1.json", [[1, 0], [0, 2]]
    )
    assert proof.lower == proof.upper == Fraction(4, 5)


FALSE_CLAIMS = {
    "sum to exactly 1": {"weights": (CLAIM.weights[0] + HAIR, *CLAIM.weights[1:])},
    "nonnegative": {"weights": (-1, CLAIM.weights[0] + CLAIM.weights[1] + 1, *CLAIM.weights[2:])},
    "do not reach the lower": {"weights": CLAIM.weights[1:] + CLAIM.weights[:1]},
    "reach the lower bound": {"lower": Fraction(1, 5) + HAIR},
    "prove the upper bound": {"upper": Fraction(1, 5) - HAIR},
    "factor does not prove": {"dual_factor": CLAIM.dual_factor[::-1]},
    "factor is zero": {"dual_factor": ((Fraction(0),),) * 6},
    "must have 6 rows": {"dual_factor": CLAIM.dual_factor[1:]},
    "distinct points": {"support": (CLAIM.support[1], *CLAIM.support[1:])},
    "one weight for each": {"support": CLAIM.support[1:]},
    "not a candidate": {"support": (-1, *CLAIM.support[1:])},
}


@pytest.mark.parametrize("cause", FALSE_CLAIMS)
def test_a_false_claim_is_rejected_even_with_good_checksums(cause, tmp_path):
    (tmp_path / "proof.json").write_text(document.dumps(CLAIM._replace(**FALSE_CLAIMS[cause])))
    with pytest.raises(eopt.CertificateError, match=cause):
        eopt.verify(tmp_path / "proof.json", F)


def test_other_data_is_rejected():
    changed = F.copy()
    changed[17, 1] = np.nextafter(changed[17, 1], 2)
    for cause, data, keywords in [
        ("candidates", changed, {}),
        ("shape", F[:-1], {}),
        ("kind", eopt.Candidates.from_information(F[:, :, None] * F[:, None]), {}),
        ("prior", F, {"prior": np.eye(6)}),
        ("costs", F, {"costs": np.ones(len(F))}),
        ("subsystem", F, {"subsystem": np.ones(6)}),
    ]:
        with pytest.raises(eopt.CertificateError, match=f"mismatch in the {cause}"):
            eopt.verify(PROOF, data, **keywords)


def edited(**changes):
    return json.dumps(json.loads(document.dumps(CLAIM)) | changes)


BAD_FILES = {
    "'weights' was altered": edited(weights=["1/9"] * 9),
    "'lower' was altered": edited(lower="0"),
    "'upper' was altered": edited(upper="1"),
    "'dual_factor' was altered": edited(dual_factor=[["1"]] * 6),
    "truncated": document.dumps(CLAIM)[:-40],
    "is not JSON": "[" * 100_000,
    "not an eopt certificate": "[]",
    "format version 3": edited(version=3),
    "has no 'problem'": '{"format": "eopt-certificate", "version": 1}',
    "'support' is malformed": document.dumps(CLAIM._replace(support=(0.5,))),
    "as p/q": document.dumps(CLAIM._replace(lower="1e999999999")),
    "'upper' must be written": document.dumps(CLAIM._replace(upper="__import__('os')")),
}


@pytest.mark.parametrize("cause", BAD_FILES)
def test_a_damaged_file_is_rejected(cause, tmp_path):
    (tmp_path / "proof.json").write_text(BAD_FILES[cause])
    with pytest.raises(eopt.CertificateError, match=cause):
        eopt.Certificate.load(tmp_path / "proof.json")


def test_a_failed_save_leaves_nothing(tmp_path):
    (tmp_path / "folder").mkdir()
    with pytest.raises(eopt.InputError, match="cannot write"):
        PROOF.save(tmp_path / "folder")
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]


@given(st.integers(0, 2**32 - 1), st.integers(1, 5), st.integers(0, 5), st.integers(-1, 1))
def test_the_definiteness_test_is_exact_on_singular_matrices(seed, m, rank, sign):
    A = np.random.default_rng(seed).integers(-2, 3, (min(rank, m - 1), m))
    S = (A.T @ A).astype(object) + sign * HAIR * np.eye(m, dtype=object)
    assert checker.nonnegative_definite(S.tolist()) == (sign >= 0)


def test_a_zero_diagonal_does_not_pass_for_definite():
    assert not checker.nonnegative_definite([[0, HAIR], [HAIR, 1]])
