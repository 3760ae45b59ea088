"""Certificates as JSON text. Reading one parses numbers and nothing else."""

import hashlib
import json
import os
import re
import sys
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any

from eopt.errors import CertificateError
from eopt.proof.checker import Claim, Rejected
from eopt.proof.removal_checker import Proof, Removal

FORMAT, VERSION = "eopt-certificate", 1  # of the value's certificate
REMOVAL = "eopt-removal"
LIMITED = 2  # the version that a value's certificate has under caps or constraints
VERSIONS = {FORMAT: (VERSION, LIMITED), REMOVAL: (1,)}
ALLOWANCE = "each cap, and each entry of a constraint, may be off by a relative 2^-40"
MAX_FILE = 2**28  # bytes
MAX_DIGITS = 4000  # in one integer; Python converts no more than 4300
NUMBER = re.compile(f"-?[0-9]{{1,{MAX_DIGITS}}}(/[1-9][0-9]{{0,{MAX_DIGITS - 1}}})?")


def dumps(claim: Claim | Removal, noted: bool = True) -> str:
    """`noted`: whether a claim under constraints states their allowance, as 0.2.0's did not."""
    if isinstance(claim, Claim):
        note = {"allowance": ALLOWANCE} if noted and claim.level is not None else {}
        return json.dumps(_value_content(claim) | note, indent=1) + "\n"
    proofs = [
        {
            "value": _value_content(proof.value),
            "null": _texts(proof.null),
            "shift": proof.shift,
            "levels": {str(level): list(points) for level, points in proof.levels.items()},
        }
        for proof in claim.proofs
    ]
    content = _sealed(
        REMOVAL, 1, problem=claim.problem, unproved=claim.unproved, keep=claim.keep, proofs=proofs
    )
    lines = (f' "{name}": {json.dumps(x, separators=(",", ":"))}' for name, x in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def loads(text: str | bytes) -> Claim | Removal:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Rejected(f"the certificate is truncated or is not JSON ({error})") from error
    is_removal = isinstance(content, dict) and content.get("format") == REMOVAL
    return _removal(content) if is_removal else _value(content)


def read(path: str | os.PathLike[str]) -> Claim | Removal:
    try:
        if Path(path).stat().st_size > MAX_FILE:
            raise Rejected(f"a certificate has at most {MAX_FILE} bytes")
        return loads(Path(path).read_bytes())
    except OSError as error:
        raise CertificateError(f"cannot read {path}: {error.strerror}") from error
    except Rejected as error:
        raise CertificateError(f"{path}: {error}") from error


def _value(content: Any) -> Claim:
    limited = isinstance(content, dict) and content.get("version") == LIMITED
    _unseal(content, FORMAT, Claim._fields if limited else Claim._fields[:-2])
    if content.get("allowance", ALLOWANCE) != ALLOWANCE:
        raise Rejected("the certificate's 'allowance' was altered")
    return Claim(
        _typed(content["problem"], dict, "problem"),
        _whole(content["support"], "support"),
        _fractions(content["weights"], "weights"),
        _rows(content["dual_factor"], "dual_factor"),
        _fractions([content["lower"]], "lower")[0],
        _fractions([content["upper"]], "upper")[0],
        _fractions([content["level"]], "level")[0] if limited else None,
        _fractions(content["multipliers"], "multipliers") if limited else (),
    )


def _removal(content: Any) -> Removal:
    _unseal(content, REMOVAL, Removal._fields)
    problem = _typed(content["problem"], dict, "problem")
    shape, keep = _whole(problem.get("shape"), "problem"), _whole(content["keep"], "keep")
    if len(shape) != 3 or shape[0] > sys.maxsize:
        raise Rejected("the certificate's 'problem' is malformed")
    if not all(a < b for a, b in pairwise((-1, *keep, shape[0]))):
        raise Rejected("the certificate's 'keep' must list candidates in rising order")
    if not 0 <= _typed(content["unproved"], int, "unproved") <= len(keep):
        raise Rejected("the certificate's 'unproved' is malformed")
    proofs = tuple(_proof(entry) for entry in _typed(content["proofs"], list, "proofs"))
    return Removal(problem, keep, proofs, content["unproved"])


def _proof(content: Any) -> Proof:
    shift = _typed(content, dict, "proofs").get("shift")
    if shift is not None and _typed(shift, int, "shift") < 0:
        raise Rejected("the certificate's 'shift' is malformed")
    levels = _typed(content.get("levels"), dict, "levels")
    points = [_whole(indices, "levels") for indices in levels.values()]
    return Proof(
        _value(content.get("value")),
        _rows(content.get("null"), "null"),
        shift,
        dict(zip(_fractions(list(levels), "levels"), points, strict=True)),
    )


def _value_content(claim: Claim) -> dict[str, Any]:
    limited = {"level": str(claim.level), "multipliers": [str(y) for y in claim.multipliers]}
    return _sealed(
        FORMAT,
        VERSION if claim.level is None else LIMITED,
        lower=str(claim.lower),
        upper=str(claim.upper),
        problem=claim.problem,
        support=list(claim.support),
        weights=[str(w) for w in claim.weights],
        dual_factor=_texts(claim.dual_factor),
        **({} if claim.level is None else limited),
    )


def _sealed(kind: str, version: int, **fields: Any) -> dict[str, Any]:
    checksums = {name: _checksum(value) for name, value in fields.items()}
    return {"format": kind, "version": version, **fields, "checksums": checksums}


def _unseal(content: Any, kind: str, names: Sequence[str]) -> None:
    if not isinstance(content, dict) or content.get("format") != kind:
        raise Rejected("this is not an eopt certificate")
    if (version := content.get("version")) not in VERSIONS[kind]:
        raise Rejected(
            f"the certificate has format version {version!r}; this eopt reads up to "
            f"{VERSIONS[kind][-1]}"
        )
    for name in (*names, "checksums"):
        if name not in content:
            raise Rejected(f"the certificate has no {name!r}")
    # A loosened bound or a rescaled factor can still be a proof, but not the one that was issued.
    checksums = _typed(content["checksums"], dict, "checksums")
    for name in names:
        if checksums.get(name) != _checksum(content[name]):
            raise Rejected(f"the certificate's {name!r} was altered: its checksum does not match")


def _texts(rows: Sequence[Sequence[Fraction]]) -> list[list[str]]:
    return [[str(x) for x in row] for row in rows]


def _rows(rows: Any, name: str) -> tuple[tuple[Fraction, ...], ...]:
    return tuple(_fractions(row, name) for row in _typed(rows, list, name))


def _whole(numbers: Any, name: str) -> tuple[int, ...]:
    return tuple(_typed(i, int, name) for i in _typed(numbers, list, name))


def _checksum(value: Any) -> str:
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _typed(value: Any, kind: type, name: str) -> Any:
    if type(value) is not kind:
        raise Rejected(f"the certificate's {name!r} is malformed")
    return value


def _fractions(texts: Any, name: str) -> tuple[Fraction, ...]:
    for text in _typed(texts, list, name):
        if not NUMBER.fullmatch(_typed(text, str, name)):
            raise Rejected(f"the certificate's {name!r} must be written as integers or as p/q")
    return tuple(Fraction(text) for text in texts)
