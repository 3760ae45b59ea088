"""How the results of a run compare with those that it replaces."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eopt.errors import InputError
from reproduce.claims.claim import Claim, Near, Quoted
from reproduce.output import files
from reproduce.output.check import shared


def comparison(
    out: Path, contents: dict[tuple[str, str], str | bytes], claims: dict[str, list[Claim]]
) -> list[str]:
    """Lines to print, or none if `out` has no results. Call this before `contents` is written."""
    if not (out / files.RESULTS / "claims.json").exists():
        return []
    changed = sum(_differs(out / folder / name, new) for (folder, name), new in contents.items())
    if not changed:
        return [f"All {len(contents)} files are the same as those that they replace."]
    head = f"{changed} of {len(contents)} files differ from those that they replace."
    try:
        return [head, *_claims(files.read_claims(out), claims)]
    except (InputError, KeyError, TypeError, AttributeError):
        return [head, "The earlier claims.json could not be read, so nothing was compared."]


def _differs(path: Path, new: str | bytes) -> bool:
    try:
        return path.read_bytes() != (new.encode() if isinstance(new, str) else new)
    except OSError:
        return True


def _claims(stored: dict[str, Any], claims: dict[str, list[Claim]]) -> Iterator[str]:
    pairs = shared(stored, claims)
    verdicts = [
        f"  {claim.id}: {old['verdict']} → {claim.verdict}"
        for claim, old in pairs
        if old["verdict"] != claim.verdict
    ]
    within, outside, requoted = [], [], False
    for claim, old in pairs:
        for name, new in claim.record()["measured"].items():
            value, before = claim.values[name], old["measured"].get(name, new)
            if before == new:
                continue
            line = f"  {claim.id}, {name}: {before} → {new} ({_tolerance(value)})"
            if isinstance(value, Quoted):
                requoted = True
            elif isinstance(value, Near) and value.agrees(before):
                within.append(line)
            else:
                outside.append(line)

    if within:
        yield f"Numbers that moved within their tolerance, as on another processor: {len(within)}"
        yield from within
    if requoted:
        yield "The words quoted from the benchmark changed."
    if stored["format"] < files.CLAIMS_FORMAT:
        yield "An earlier version wrote those results, so only the claims in both are compared."
    if outside:
        yield f"Numbers that moved BEYOND their tolerance: {len(outside)}"
        yield from outside
    else:
        yield "No number moved beyond its tolerance." if within else "No number in a claim moved."
    if verdicts:
        yield f"Verdicts that CHANGED: {len(verdicts)} of {len(pairs)}"
        yield from verdicts
    else:
        yield f"None of the {len(pairs)} verdicts changed."


def _tolerance(value: Any) -> str:
    return f"tolerance {value.tolerance:.3g}" if isinstance(value, Near) else "should not move"
