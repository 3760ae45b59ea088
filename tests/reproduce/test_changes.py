"""A run that replaces results says how the new ones compare."""

import json

import pytest

from reproduce.claims.claim import Claim, Near, Quoted
from reproduce.output import changes, files


def results(deleted=201, n=14701, verdict="exact", time="1 s"):
    values = {"deleted": Near(deleted, absolute=200, relative=0.1), "n": n, "time": Quoted(time)}
    claims = {"Section": [Claim("count", "", "", "{deleted}", verdict, "", values)]}
    text = json.dumps({"format": files.CLAIMS_FORMAT, "sections": files.records(claims)})
    return {(files.RESULTS, "claims.json"): text, (files.FIGURES, "a.png"): b"image"}, claims


@pytest.fixture
def out(tmp_path):
    assert changes.comparison(tmp_path, *results()) == []
    with files.staged(tmp_path) as contents:
        contents |= results()[0]
    return tmp_path


def test_the_same_results_are_called_so(out):
    assert changes.comparison(out, *results()) == [
        "All 2 files are the same as those that they replace."
    ]


def test_a_number_that_moved_is_given_with_its_tolerance(out):
    assert changes.comparison(out, *results(deleted=230)) == [
        "1 of 2 files differ from those that they replace.",
        "Numbers that moved within their tolerance, as on another processor: 1",
        "  count, deleted: 201 → 230 (tolerance 223)",
        "No number moved beyond its tolerance.",
        "None of the 1 verdicts changed.",
    ]


def test_what_should_not_have_changed_comes_last(out):
    assert changes.comparison(out, *results(500, 14700, "differs", "2 s"))[1:] == [
        "The words quoted from the benchmark changed.",
        "Numbers that moved BEYOND their tolerance: 2",
        "  count, deleted: 201 → 500 (tolerance 250)",
        "  count, n: 14701 → 14700 (should not move)",
        "Verdicts that CHANGED: 1 of 1",
        "  count: exact → differs",
    ]


@pytest.mark.parametrize("text", ["{", '{"format": 1}', '{"format": 1, "sections": {"a": [3]}}'])
def test_damaged_results_are_still_replaced(out, text):
    (out / files.RESULTS / "claims.json").write_text(text)
    assert "could not be read" in changes.comparison(out, *results())[-1]
