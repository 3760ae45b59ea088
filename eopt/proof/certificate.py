"""Turn a computed design into proved rational bounds, and store or verify them."""

import hashlib
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eopt.candidates import CandidatesLike, as_candidates
from eopt.core.constraints import ConstraintsLike
from eopt.core.given import checker_data, given_blocks, given_numbers
from eopt.core.judge import accurate_scores, design_value
from eopt.core.reduced import Reduced, reduce_problem
from eopt.design import Design, evaluate, solve, unpack_design
from eopt.errors import CertificateError, InputError, SolverError
from eopt.files import write_atomic
from eopt.numerics.checks import EPS, Floats, Indices, finite
from eopt.numerics.rational import fractions
from eopt.numerics.rounding import score_ceilings, trace_floor
from eopt.numerics.threads import one_thread
from eopt.proof import checker, document, removal_checker
from eopt.proof.removal import RemovalCertificate
from eopt.solver.feasible import first_design
from eopt.solver.pricing import union

MAX_FILE = document.MAX_FILE
MAX_PARAMETERS = 100  # here the exact elimination takes minutes, and it grows as m⁵


@dataclass(frozen=True, repr=False)
class Certificate:
    """lower ≤ λ* ≤ upper for the data as given, with the design and dual factor that prove it.

    Under caps or constraints, λ* is the optimum over the designs that meet them once each cap, and
    each entry of a row, is allowed to be off by a relative 2⁻⁴⁰.
    """

    _claim: checker.Claim
    _noted: bool = field(default=True, compare=False)  # so that a file is saved as it was read

    @property
    def lower(self) -> Fraction:
        """Some design reaches this value."""
        return self._claim.lower

    @property
    def upper(self) -> Fraction:
        """No design exceeds this value."""
        return self._claim.upper

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, atomically."""
        write_atomic(path, document.dumps(self._claim, self._noted))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Certificate":
        """Read a saved certificate. Its bounds are only claims until `verify` accepts it."""
        if not isinstance(certificate := load_certificate(path), Certificate):
            raise CertificateError(f"{path} certifies a removal, not the optimal value")
        return certificate

    def __repr__(self) -> str:
        lower, upper = _decimal(self.lower, ROUND_FLOOR), _decimal(self.upper, ROUND_CEILING)
        allowance = "" if self._claim.level is None else ", with constraints met to a relative 2⁻⁴⁰"
        return f"Certificate({lower:g} <= optimum <= {upper:g}{allowance})"


def certify(
    candidates: CandidatesLike,
    design: Design | ArrayLike | None = None,
    *,
    prior: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    subsystem: ArrayLike | None = None,
    caps: ArrayLike | None = None,
    constraints: ConstraintsLike | None = None,
) -> Certificate:
    """Prove rational bounds on the optimal value, about as close as the design's own.

    `design` is a `Design` or n weights; with None, the problem is solved first. Its value and
    bound are not trusted. The keywords are those of `solve`.
    """
    given = as_candidates(candidates)
    require_provable(given.parameters)
    problem = reduce_problem(given, prior, costs, subsystem, caps, constraints)
    limits = problem.constraints
    posed: Any = {"prior": prior, "costs": costs, "subsystem": subsystem, "constraints": limits}
    if design is None:
        design = solve(problem.given, **posed)
    elif not isinstance(design, Design) or _rows(design) != (limits and len(limits.names)):
        design = evaluate(problem.given, design, **posed)
    support, shares, L = unpack_design(design, problem)
    assert L is not None
    data = checker_data(problem)
    with one_thread():
        regular = first_design(problem)
        value = design_value(problem, regular.span, support, shares)[0]
        room = min(max(design.gap, 0.0), 1e-7) / 4  # what each bound may give away
        factor = tuple(map(tuple, fractions(L)))
        numbers = given_numbers(problem, union(support, regular.support))
        try:
            exact = checker.Bound(data, factor)
        except checker.Rejected as error:
            raise CertificateError(str(error)) from error
        if design.multipliers is None:
            upper = _upper(problem, exact, L, room, numbers)
        else:
            upper = _limited_upper(problem, exact, L, design.multipliers)

    # A singular design may estimate a subsystem only up to rounding. Mix in a regular one.
    for share in (0.0, max(room, 1e-13), 1e-7, 1e-5, 1e-3):
        weights = _mixture((support, shares), (regular.support, regular.weights), Fraction(share))
        if (lower := _lower(data, numbers, weights, value * (1 - share), room)) is not None:
            break
    else:
        raise SolverError(
            "no lower bound near the design's value holds in exact arithmetic: rounding in the "
            "subsystem, the prior or the matrices H leaves the design singular or indefinite"
        )
    chosen = tuple(sorted(weights))
    found = chosen, tuple(weights[i] for i in chosen), factor, lower, upper.value
    return Certificate(
        checker.Claim(checker.describe(data, upper.sha), *found, upper.level, upper.multipliers)
    )


def require_provable(m: int) -> None:
    """Raise what `certify` would for m parameters, before any design is computed."""
    if m > MAX_PARAMETERS:
        raise InputError(
            f"a certificate takes at most {MAX_PARAMETERS} parameters, not {m}: its exact check "
            "grows as m⁵. A design's value and bound hold without one"
        )


def verify(
    certificate: Certificate | RemovalCertificate | str | os.PathLike[str],
    candidates: CandidatesLike,
    *,
    prior: ArrayLike | None = None,
    costs: ArrayLike | None = None,
    subsystem: ArrayLike | None = None,
    caps: ArrayLike | None = None,
    constraints: ConstraintsLike | None = None,
) -> Any:
    """Check a certificate, or the file that holds one, in exact arithmetic over every candidate.

    Returns the `Certificate` or `RemovalCertificate` if its bounds or its removal are proved for
    these data, and raises `CertificateError` if not.
    """
    if isinstance(certificate, str | os.PathLike):
        certificate = load_certificate(certificate)
    if not isinstance(certificate, Certificate | RemovalCertificate):
        raise CertificateError("the first argument must be a Certificate or the path of one")
    data = checker_data(reduce_problem(candidates, prior, costs, subsystem, caps, constraints))
    try:
        if isinstance(certificate, Certificate):
            checker.check(certificate._claim, data)
        else:
            removal_checker.check(certificate._removal, data)
    except checker.Rejected as error:
        raise CertificateError(str(error)) from error
    return certificate


def load_certificate(path: str | os.PathLike[str]) -> Certificate | RemovalCertificate:
    """Read a certificate of either kind, without checking its proof."""
    if not isinstance(read := document.read(path), checker.Claim):
        return RemovalCertificate(read)
    return Certificate(read, read.level is None or b'"allowance"' in Path(path).read_bytes())


class _Upper(NamedTuple):
    value: Fraction
    sha: str  # the candidates' digest, which the same pass gives
    level: Fraction | None = None
    multipliers: tuple[Fraction, ...] = ()


def _rows(design: Design) -> int | None:
    return None if design.multipliers is None else len(design.multipliers)


def _score_bounds(problem: Reduced, L: Floats, sha: Any) -> Iterator[tuple[int, Floats, Floats]]:
    """Each block's first index, its numbers, and proved upper bounds on its scores."""
    floor = max(trace_floor(problem.K, L), 0.0) * (1 - 4 * EPS)
    for start, numbers, rows in given_blocks(problem):
        sha.update(np.ascontiguousarray(numbers + 0.0, dtype="<f8").data)
        with np.errstate(divide="ignore", over="ignore"):
            ceilings = score_ceilings(problem.fold(rows, start), L, problem.trials.error) / floor
        yield start, numbers, ceilings


def _upper(
    problem: Reduced, exact: checker.Bound, L: Floats, room: float, known: dict[int, list[float]]
) -> _Upper:
    """Floating point with its error bound serves, unless that gives away more than `room`."""
    highest = max(exact.needed_by(index, given) for index, given in known.items())
    enough = _below(highest * Fraction(1 + room))
    sha, in_floats = hashlib.sha256(), 0.0
    for start, numbers, ceilings in _score_bounds(problem, L, sha):
        close = np.flatnonzero(~(ceilings <= enough))
        for i in close[np.argsort(-ceilings[close])].tolist():
            if not ceilings[i] <= enough:
                highest = max(highest, exact.needed_by(start + i, numbers[i].tolist()))
                enough = _below(highest * Fraction(1 + room))
                ceilings[i] = 0
        in_floats = max(in_floats, float(ceilings.max()))
    return _Upper(max(-Fraction(_below(-highest)), Fraction(in_floats)), sha.hexdigest())


def _limited_upper(problem: Reduced, exact: checker.Bound, L: Floats, given: Floats) -> _Upper:
    """Only the candidates that may lie above the level count, and those are scored exactly."""
    limits = problem.constraints
    assert limits is not None and exact.data.limits is not None
    y = limits.usable(finite(given, "the design's multipliers"))
    charges, shared = limits.charges(y), float(exact.from_prior / exact.trace)
    level = shared + limits.ceiling(accurate_scores(problem, L) - charges, y)[1]
    sha, scores = hashlib.sha256(), {}
    for start, numbers, ceilings in _score_bounds(problem, L, sha):
        net = ceilings - charges[start : start + len(ceilings)]
        for i in np.flatnonzero(~(net + 4 * EPS * np.abs(net) <= level)).tolist():
            scores[start + i] = exact.needed_by(start + i, numbers[i].tolist())
    prices = Fraction(level), tuple(map(Fraction, y.tolist()))
    upper = checker.limited_bound(exact.data.limits, scores, *prices)
    return _Upper(-Fraction(_below(-upper)), sha.hexdigest(), *prices)


def _below(number: Fraction) -> float:
    """The largest float that is at most `number`."""
    near = float(number)
    return near if near <= number else math.nextafter(near, -math.inf)


def _lower(
    data: checker.Data,
    numbers: dict[int, list[float]],
    weights: dict[int, Fraction],
    value: float,
    room: float,
) -> Fraction | None:
    """A t just under `value` that passes the exact test of M ⪰ t·KKᵀ."""
    M = checker.design_information(data, [(i, numbers[i], w) for i, w in weights.items()])
    step = max(room, EPS)
    while step < 1e-3:
        if checker.reaches(data, M, t := Fraction(value * (1 - step))):
            return t
        step *= 4
    return None


def _mixture(
    first: tuple[Indices, Floats], second: tuple[Indices, Floats], share: Fraction
) -> dict[int, Fraction]:
    """Weights that sum to exactly 1, of which the second design has `share`."""
    weights: dict[int, Fraction] = {}
    for (support, shares), part in (first, 1 - share), (second, share):
        exact = fractions(shares)
        for index, w in zip(support.tolist(), exact * (part / exact.sum()), strict=True):
            weights[index] = weights.get(index, 0) + w
    return {index: w for index, w in weights.items() if w}


def _decimal(number: Fraction, rounding: str) -> Decimal:
    return Context(prec=12, rounding=rounding).divide(number.numerator, number.denominator)
