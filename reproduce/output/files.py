"""The files of paper_results/: how each is written, and how it is read back."""

import csv
import io
import json
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from eopt.errors import InputError
from eopt.files import write_all
from reproduce.benchmark import payoff
from reproduce.claims.claim import Claim, consistent_if
from reproduce.experiments import curves, example, rational
from reproduce.experiments.provenance import provenance
from reproduce.experiments.results import ALIGNED, Results
from reproduce.experiments.studies import Studies, Trial
from reproduce.output.report import report

FORMAT = 1
CLAIMS_FORMAT = 3  # of claims.json; it goes up whenever a release changes a row or its words
RESULTS, FIGURES = "paper_results", "figures"
SHIPPED = Path(__file__).parents[2] / RESULTS  # the slow measurements are installed beside the code


def render(r: Results, claims: dict[str, list[Claim]]) -> dict[str, str]:
    """The text of every file in paper_results/, by name."""
    sections = records(claims)
    trials = ",\n".join(f"    {json.dumps(trial._asdict())}" for trial in r.studies.trials)
    studies = _json(provenance=r.studies.provenance, trials=[])  # then one trial a line
    x = example.grid()
    texts = {
        "claims.json": _json(format=CLAIMS_FORMAT, sections=sections),
        "REPORT.md": report(sections),
        "provenance.json": _json(**provenance(r.solver)),
        "studies.json": studies.replace('"trials": []', f'"trials": [\n{trials}\n  ]'),
        "curves.csv": _csv(curves.Point._fields, r.curves),
        "quadratic_exact_design.csv": _csv(
            ["point", "x1", "x2", "numerator", "denominator"],
            ([row, *x[row], *w.as_integer_ratio()] for row, w in r.proof.weights.items()),
        ),
    }
    for run in r.runs.values():
        used, keep = np.flatnonzero(run.pilot_weights), run.deletion.keep
        texts[f"{run.name}_pilot.csv"] = _design_csv(used, run.pilot_weights[used])
        texts[f"{run.name}_kept.csv"] = _design_csv(keep, run.final.weights[keep])
    texts[f"{ALIGNED}_witness.csv"] = _csv(
        ["row", "column", "E"],
        ([i, j, x] for (i, j), x in np.ndenumerate(r.runs[example.REPEATED].witness)),
    )
    for model, design in r.designs.items():
        texts[f"{model}_design.csv"] = _design_csv(design.support, design.weights)
    savers = {f"{model}_certificate.json": proof.save for model, proof in r.certificates.items()}
    savers |= {f"{name}_removal.json": proof.save for name, proof in r.removals.items()}
    with tempfile.TemporaryDirectory() as folder:
        for name, save in savers.items():
            save(path := Path(folder, name))
            texts[name] = path.read_text(encoding="utf-8")
    return texts


def records(claims: dict[str, list[Claim]]) -> dict[str, list[dict[str, Any]]]:
    return {title: [claim.record() for claim in section] for title, section in claims.items()}


@contextmanager
def staged(out: Path) -> Iterator[dict[tuple[str, str], str | bytes]]:
    """Yield a dictionary to fill with contents by (folder, name), and write them at the end.

    An unwritable folder is refused on entry. The files are all replaced or none is, and files of
    other names are left alone.
    """
    with _writing(out):
        for folder in (RESULTS, FIGURES):
            (out / folder).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=out / folder).close()
    contents: dict[tuple[str, str], str | bytes] = {}
    yield contents
    write_all({out / folder / name: data for (folder, name), data in contents.items()})


def read_claims(out: Path) -> dict[str, Any]:
    return read_json(out / RESULTS / "claims.json", CLAIMS_FORMAT)


def read_json(path: Path, newest: int = FORMAT) -> dict[str, Any]:
    with _reading(path):
        data = json.loads(path.read_text(encoding="utf-8"))
        if data["format"] not in range(1, newest + 1):
            raise ValueError(f"its format is {data['format']}; this version reads up to {newest}")
        return data


def read_studies(out: Path) -> Studies:
    """The studies in `out`, or else the copy that ships with the package."""
    path = out / RESULTS / "studies.json"
    if not path.exists():
        path = SHIPPED / "studies.json"
    data = read_json(path)
    with _reading(path):
        studies = Studies([Trial(**trial) for trial in data["trials"]], data["provenance"])
        studies.require_complete()
        return studies


def read_timings(out: Path) -> dict[str, str]:
    """What the benchmark in `out`, or else the one that ships, says of deletion; or nothing."""
    path = out / RESULTS / "benchmark.json"
    found = payoff.stored(path if path.exists() else SHIPPED / "benchmark.json")
    if found is None:
        return {}
    words = {"headline": found.headline, "answer": found.answer, "setting": found.setting}
    if memory := found.memory:
        words |= {"summary": memory.summary, "growth": memory.growth, "form": memory.form}
        words["memory_verdict"] = consistent_if(memory.holds)
    figure = f"{payoff.FIGURE}.png"
    drawn = path.exists() and (out / FIGURES / figure).is_file()
    return found.times | words | ({"figure": figure} if drawn else {})


def read_design(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The points listed in a CSV file, and weights over all the points."""
    with _reading(path):
        rows, (weights,) = _read_points(path, "weight")
        return rows, np.bincount(rows, np.array(weights, dtype=float), len(example.grid()))


def read_witness(path: Path, m: int) -> np.ndarray:
    with _reading(path):
        (entries,) = _read_columns(path, "E")
        return np.array(entries, dtype=float).reshape(m, m)


def read_exact_design(path: Path) -> rational.Weights:
    with _reading(path):
        rows, columns = _read_points(path, "numerator", "denominator")
        return {int(x): Fraction(int(a), int(b)) for x, a, b in zip(rows, *columns, strict=True)}


def read_curves(path: Path) -> list[curves.Point]:
    with _reading(path):
        columns = _read_columns(path, *curves.Point._fields)
        return [
            curves.Point(m, r, float(x), int(k), int(s))
            for m, r, x, k, s in zip(*columns, strict=True)
        ]


def _read_points(path: Path, *names: str) -> tuple[np.ndarray, list[list[str]]]:
    point, x1, x2, *columns = _read_columns(path, "point", "x1", "x2", *names)
    rows = np.array(point, dtype=int)
    if not np.array_equal(example.grid()[rows].T, np.array([x1, x2], dtype=float)):
        raise ValueError("x1 and x2 are not those of the numbered points")
    return rows, columns


def _read_columns(path: Path, *names: str) -> list[list[str]]:
    with path.open(encoding="utf-8", newline="") as file:
        table = list(csv.DictReader(file))
    return [[row[name] for row in table] for name in names]


def _json(**content: Any) -> str:
    return json.dumps({"format": FORMAT, **content}, indent=2, ensure_ascii=False) + "\n"


def _csv(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def _design_csv(rows: np.ndarray, weights: np.ndarray) -> str:
    table = zip(rows, *example.grid()[rows].T, (f"{w:.12g}" for w in weights), strict=True)
    return _csv(["point", "x1", "x2", "weight"], table)


@contextmanager
def _writing(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from error


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, LookupError, TypeError, ArithmeticError, csv.Error) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"cannot read {path}: {cause}") from error
