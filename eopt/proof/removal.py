"""Prove that the candidates which screening removes support no E-optimal design.

Floating point only suggests proofs. A point is removed once the exact checker has passed it.
"""

import os
import warnings
from collections.abc import Iterator, Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import CandidatesLike, as_candidates
from eopt.core.given import checker_data, given_digest
from eopt.core.reduced import reduce_problem
from eopt.design import Design
from eopt.errors import CertificateError, InputError
from eopt.files import write_atomic
from eopt.numerics.checks import Indices
from eopt.numerics.threads import one_thread
from eopt.proof import checker, document, witnesses
from eopt.proof.removal_checker import Proof, Removal, Tests
from eopt.screening.screen import check_request, screen

MAX_PARAMETERS = 40  # the ellipsoid's check grows as m⁶, and takes some two minutes at this m


@dataclass(frozen=True, repr=False)
class RemovalCertificate:
    """A proof that no E-optimal design for the data as given has any weight outside `keep`."""

    _removal: Removal

    @property
    def keep(self) -> Indices:
        """Sorted indices into the candidates."""
        return np.array(self._removal.keep, dtype=np.intp)

    @property
    def removed(self) -> int:
        """How many candidates are not in `keep`."""
        return self._removal.problem["shape"][0] - len(self._removal.keep)

    @property
    def unproved(self) -> int:
        """How many points are kept only for want of a proof. `verify` does not check this count."""
        return self._removal.unproved

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, atomically."""
        write_atomic(path, document.dumps(self._removal))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "RemovalCertificate":
        """Read a saved certificate. Its `keep` is only a claim until `verify` accepts it."""
        if not isinstance(removal := document.read(path), Removal):
            raise CertificateError(f"{path} certifies the optimal value, not a removal")
        return RemovalCertificate(removal)

    def __repr__(self) -> str:
        kept = len(self._removal.keep)
        wanting = f", {self.unproved} of them for want of a proof" if self.unproved else ""
        return f"RemovalCertificate(keeps {kept} of {kept + self.removed}{wanting})"


def certify_removal(
    candidates: CandidatesLike,
    design: Design | ArrayLike | None = None,
    rule: str = "best",
    *,
    keep: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    subsystem: ArrayLike | None = None,
    caps: None = None,
    constraints: None = None,
) -> RemovalCertificate:
    """Remove what `screen` removes, with a proof that `verify` checks in exact arithmetic.

    A point for which no proof is found is kept and counted in `unproved`, and a warning says why.
    keep: indices to keep in place of `screen`'s, to prove a removal that was made in another way.
    The other arguments are those of `screen`.
    """
    check_request(design, rule, caps, constraints)
    given = as_candidates(candidates)
    n, _, m = given.shape
    if m > MAX_PARAMETERS:
        raise InputError(
            f"a proof of removal takes at most {MAX_PARAMETERS} parameters, not {m}: its exact "
            "check grows as m⁶. Screening without a proof has no such limit"
        )
    problem = reduce_problem(given, prior, costs, subsystem)
    data = checker_data(problem)
    described = checker.describe(data, given_digest(problem))
    if keep is not None:
        kept = set(_indices(keep, n))
    else:
        found = screen(problem.given, design, rule, prior=prior, costs=costs, subsystem=subsystem)
        kept = set(found.keep.tolist())
    with one_thread():
        attempts = witnesses.attempts(problem, described, design, rule)
        proofs, left, reason = _prove(attempts, data, set(range(n)) - kept)
        if left and not witnesses.exactly_estimable(problem):
            reason = (
                "as rounded, the subsystem cannot be estimated exactly, so the exact optimum is 0; "
                "give it in whole numbers, such as nI - 11ᵀ for I - 11ᵀ/n"
            )
    if left:
        warnings.warn(
            f"no proof was found for {len(left)} of the points, which are kept: {reason}",
            stacklevel=2,
        )
    every = tuple(sorted(kept | left))
    return RemovalCertificate(Removal(described, every, tuple(proofs), len(left)))


def _indices(keep: ArrayLike, n: int) -> list[int]:
    given = np.asarray(sorted(keep) if isinstance(keep, Set) else keep)
    whole = given.dtype.kind in "iu" or not given.size
    if given.ndim != 1 or not whole or not ((given >= 0) & (given < n)).all():
        raise InputError(f"keep must list indices of candidates, from 0 to {n - 1}")
    return given.tolist()


def _prove(
    attempts: Iterator[witnesses.Attempt], data: checker.Data, left: set[int]
) -> tuple[list[Proof], set[int], str]:
    """The attempts that remove some of the points `left`, the points that none removes, and why."""
    proofs, checked = [], False
    reason = "the problem is too ill conditioned for floating point to suggest one"
    while left and (attempt := next(attempts, None)):
        try:
            tests = Tests(attempt.proof, data)
        except checker.Rejected as error:
            reason = f"the exact check refused every attempt, the last because {error}"
            continue
        checked = True
        hard = tests.failed(left, {}) if attempt.uses_slack else left
        if levels := witnesses.levels(attempt, hard):
            levelled = {x for points in levels.values() for x in points}
            hard = hard - levelled | tests.failed(levelled, levels)
        if len(hard) < len(left):
            proofs.append(attempt.proof._replace(levels=levels))
            left = hard
    if checked:
        reason = "they may support an optimal design, or come too near to that for the exact tests"
    return proofs, left, reason
