"""`certify_removal` reaches what `screen` keeps, and no forged or damaged proof passes."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from instances import cases, fixed_cases
from problems import gaussian, quadratic
from scipy.optimize import LinearConstraint
from scipy.sparse import csr_array

import eopt
from eopt.core.given import checker_data
from eopt.core.reduced import reduce_problem
from eopt.proof import checker, document, removal
from eopt.proof.removal_checker import Proof, Removal, check

RNG = np.random.default_rng(0)
F, COSTS = gaussian(120, 4), RNG.uniform(1, 3, 120)
PRIOR = F[:2].T @ F[:2] / 10  # of rank 2, so indefinite once it is rounded
TWO = gaussian(120, 2, 4)
GROUPS = np.c_[np.ones(120), np.eye(4)[np.arange(120) % 4]]
CONTRASTS = np.array([[0, 1, -1, 0, 0], [0, 3, -1, -1, -1]]).T
PROBLEMS = {
    "Gaussian, m = 2": (gaussian(1000, 2), {}),
    "Gaussian, m = 9": (gaussian(300, 9), {}),
    "badly scaled": (F * [1e-20, 1, 1e10, 1e25], {}),
    "polynomial": (np.vander(np.linspace(-1, 1, 101), 9), {}),
    "responses": (TWO, {}),
    "matrices": (eopt.Candidates.from_information(F[:, :, None] * F[:, None]), {}),
    "prior": (F, {"prior": PRIOR}),
    "costs": (F, {"costs": COSTS}),
    "one contrast": (F, {"subsystem": [1, -1, 0, 0]}),
    "all three": (TWO, {"prior": PRIOR, "costs": COSTS, "subsystem": gaussian(4, 2)}),
    "rank-deficient": (GROUPS, {"subsystem": CONTRASTS, "costs": COSTS}),
    "a zero column": (np.c_[F, np.zeros(120)], {"subsystem": np.eye(5)[:, :4]}),
    "many dual optima, with costs": (quadratic(7, 2), {"costs": np.full(49, 3.0)}),
}


def proved(path, candidates, *arguments, **general):
    """The certificate, once it has been saved, read and verified."""
    certificate = eopt.certify_removal(candidates, *arguments, **general)
    certificate.save(path / "proof.json")
    assert eopt.verify(path / "proof.json", candidates, **general) == certificate
    return certificate


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_it_proves_what_screening_removes(name, tmp_path):
    candidates, general = PROBLEMS[name]
    certificate, found = proved(tmp_path, candidates, **general), eopt.screen(candidates, **general)
    assert certificate.keep.tolist() == found.keep.tolist()
    assert (certificate.unproved, certificate.removed) == (0, found.removed)
    assert found.removed > len(candidates) / 2


@pytest.mark.parametrize("rule", ["paper", "best"])
@pytest.mark.parametrize("name", ["responses", "prior", "all three", "rank-deficient"])
@pytest.mark.slow
def test_it_proves_what_a_pilot_removes(name, rule, tmp_path):
    candidates, general = PROBLEMS[name]
    design, pilot = eopt.solve(candidates, **general), np.full(120, 1e-5)
    pilot[design.support] += design.weights
    certificate = proved(tmp_path, candidates, pilot, rule, **general)
    assert (
        certificate.keep.tolist() == eopt.screen(candidates, pilot, rule, **general).keep.tolist()
    )
    assert certificate.removed > 0
    (proof,) = certificate._removal.proofs
    assert (proof.shift is None) == (rule == "paper")  # the paper's pilot itself is the witness


@pytest.mark.slow
def test_the_cube():
    """The reproduction's tests have the paper's two models."""
    assert repr(eopt.certify_removal(quadratic(21, 3))) == "RemovalCertificate(keeps 27 of 9261)"


@pytest.mark.slow
def test_planted_support_points_stay_even_when_asked_to_go():
    for case in fixed_cases()[::17]:
        certificate = eopt.certify_removal(case.candidates, case.pilot, keep=[])
        assert certificate.keep.tolist() == case.support.tolist(), case.recipe
        assert certificate.unproved == len(case.support)


@settings(max_examples=max(25, settings().max_examples // 4))
@given(case=cases(), seed=st.integers(0, 2**32 - 1))
@pytest.mark.slow
def test_no_forgery_drops_a_planted_support_point(case, seed):
    """The forger has true bounds, and chooses all else, even a factor with slack at the point."""
    rng, F = np.random.default_rng(seed), case.candidates
    data, x = checker_data(reduce_problem(F)), int(rng.choice(case.support))
    honest = eopt.certify_removal(F)._removal
    values, vectors = np.linalg.eigh(case.E)
    L, f = vectors * np.sqrt(values.clip(0)), case.factors[x, 0]
    L -= 10.0 ** rng.uniform(-12, -1) * np.outer(f, f @ L) / (f @ f)
    used = np.flatnonzero(case.pilot)
    design = eopt.Design(used, case.pilot[used], 1 - 1e-13, 1, L, L[0], False)
    proofs = [*honest.proofs, Proof(eopt.certify(F, design)._claim, (), 128, {})]

    others = tuple(i for i in range(len(F)) if i != x)
    for proof in proofs:
        value = proof.value
        level = value.lower * Fraction(1 - 10.0 ** rng.uniform(-12, 0))
        for forged in [
            proof,
            proof._replace(shift=int(rng.integers(0, 60))),
            proof._replace(levels={level: [x]}),
            proof._replace(levels={value.upper * 2: [x]}, null=[checker.exactly(f * 1e9)]),
            proof._replace(value=value._replace(lower=value.upper)),
        ]:
            with pytest.raises(checker.Rejected):
                check(Removal(honest.problem, others, [forged]), data)


@pytest.mark.filterwarnings("ignore:no proof was found")
def test_a_contrast_that_rounding_makes_inestimable_proves_nothing(tmp_path):
    certificate = proved(tmp_path, GROUPS, subsystem=CONTRASTS[:, 1] / 3, costs=COSTS)
    assert "keeps 120 of 120, 116 of them for want of a proof" in repr(certificate)


def test_many_parameters_are_refused_without_any_solving(monkeypatch):
    monkeypatch.setattr(removal, "screen", None)
    with pytest.raises(eopt.InputError, match="at most 40 parameters, not 41"):
        eopt.certify_removal(gaussian(90, 41))


def test_a_value_with_too_many_parameters_is_refused_without_any_solving(monkeypatch):
    monkeypatch.setattr("eopt.proof.certificate.solve", None)
    with pytest.raises(eopt.InputError, match="at most 100 parameters, not 101"):
        eopt.certify(np.eye(101))


def test_sparse_candidates_are_the_same_data():
    sparse = csr_array(F * (F > 0))
    removal, value = eopt.certify_removal(sparse), eopt.certify(sparse)
    assert eopt.verify(removal, sparse.toarray()).keep.tolist() == eopt.screen(sparse).keep.tolist()
    assert removal.removed > 60 and eopt.verify(value, sparse.toarray()).lower > 0


@pytest.mark.parametrize("call", [eopt.screen, eopt.certify_removal])
def test_nothing_is_removed_under_constraints(call):
    for limits in ({"caps": 0.1}, {"constraints": LinearConstraint(np.eye(120)[:1], 0.5)}):
        with pytest.raises(eopt.InputError, match="can force weight onto any point"):
            call(F, **limits)
    with pytest.raises(eopt.InputError, match="this design was solved under them"):
        call(F, eopt.solve(F, caps=0.1))


def test_a_removal_does_not_verify_under_constraints():
    with pytest.raises(eopt.CertificateError, match="does not hold under caps"):
        eopt.verify(STORED, STORED_DATA, subsystem=STORED_SUBSYSTEM, caps=0.4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"rule": "worst"}, "rule must be"), ({"keep": [120]}, "from 0 to 119")],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(eopt.InputError, match=cause):
        eopt.certify_removal(F, **arguments)


STORED = Path(__file__).parents[1] / "released" / "removal_v1.json"
STORED_DATA = [[1, 0, 1], [0, 2, 2], [0.75, 0, 0.75], [0.5, 0.5, 1], [0, 1.9375, 1.9375]]
STORED_SUBSYSTEM = [[1, 0], [0, 1], [1, 1]]


def test_a_version_1_file_opens():
    """It needs each of its three proofs: by levels, by the ellipsoid, and by an exact optimum."""
    certificate = eopt.verify(STORED, STORED_DATA, subsystem=STORED_SUBSYSTEM)
    assert (certificate.keep.tolist(), certificate.unproved) == ([0, 1], 0)


def test_other_data_and_the_other_kind_of_file_are_refused(tmp_path):
    with pytest.raises(eopt.CertificateError, match="mismatch in the subsystem"):
        eopt.verify(STORED, STORED_DATA)
    with pytest.raises(eopt.CertificateError, match="certifies a removal, not the optimal value"):
        eopt.Certificate.load(STORED)
    eopt.certify(F).save(tmp_path / "value.json")
    with pytest.raises(eopt.CertificateError, match="certifies the optimal value, not a removal"):
        eopt.RemovalCertificate.load(tmp_path / "value.json")


@pytest.mark.parametrize(
    ("cause", "changes", "in_proof"),
    [
        ("'keep' was altered", {"keep": [0], "checksums": None}, {}),
        ("format version 2", {"version": 2}, {}),
        ("rising order", {"keep": [1, 0]}, {}),
        ("rising order", {"keep": [0, 0]}, {}),
        ("rising order", {"keep": [-1, 0]}, {}),
        ("rising order", {"keep": [0, 5]}, {}),
        ("'keep' is malformed", {"keep": [0.0]}, {}),
        ("'problem' is malformed", {"problem": {}}, {}),
        ("'problem' is malformed", {"problem": {"shape": []}}, {}),
        ("'unproved' is malformed", {"unproved": 3}, {}),
        ("'unproved' is malformed", {"unproved": -1}, {}),
        ("'proofs' is malformed", {"proofs": [[]]}, {}),
        ("'shift' is malformed", {}, {"shift": -1}),
        ("'shift' is malformed", {}, {"shift": "1"}),
        ("'levels' must be written", {}, {"levels": {"0.5": []}}),
        ("'levels' is malformed", {}, {"levels": {"0": ["1"]}}),
        ("'null' is malformed", {}, {"null": None}),
        ("not an eopt certificate", {}, {"value": None}),
    ],
)
def test_a_damaged_file_is_rejected(cause, changes, in_proof, tmp_path):
    stored = json.loads(STORED.read_text())
    stored["proofs"][0] |= in_proof
    content = stored | changes
    fresh = {name: document._checksum(value) for name, value in content.items()}
    content["checksums"] = stored["checksums"] if "checksums" in changes else fresh
    (tmp_path / "proof.json").write_text(json.dumps(content))
    with pytest.raises(eopt.CertificateError, match=cause):
        eopt.verify(tmp_path / "proof.json", STORED_DATA, subsystem=STORED_SUBSYSTEM)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1, 2000])
def test_uncentred_years_are_proved_with_more_bits(unit):
    F = np.vander(np.linspace(1980, 2020, 201) / unit, 5)
    removal = eopt.verify(eopt.certify_removal(F), F)
    assert removal.keep.tolist() == eopt.screen(F).keep.tolist() and len(removal.keep) < 20


def test_points_kept_for_want_of_a_proof_come_with_the_reason():
    B = np.eye(3) - np.eye(3)[[1, 2, 0]]
    B = np.r_[B, B / 2]
    with pytest.warns(UserWarning, match="for 3 of the points.* cannot be estimated exactly"):
        eopt.certify_removal(B, subsystem=np.eye(3) - 1 / 3)
    assert eopt.certify_removal(B, subsystem=3 * np.eye(3) - 1).removed == 3
    with pytest.warns(UserWarning, match="for 1 of the points.* may support an optimal design"):
        eopt.certify_removal(B, keep=[0, 1], subsystem=3 * np.eye(3) - 1)
