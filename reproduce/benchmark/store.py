"""The results, and the JSON file that holds them."""

import json
import os
import platform
import re
import statistics
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import eopt
from eopt.errors import InputError
from reproduce.benchmark import problems
from reproduce.benchmark.solvers import SOLVERS

FORMAT = 2
PROBLEM_SET = {"name": problems.NAME, "version": problems.VERSION, "seed": problems.SEED}
CAPPED = ("time cap", "memory cap")
STATUSES = ("done", "inaccurate", *CAPPED, "failed", "not run", "skipped")


@dataclass
class Record:
    """One solver on one problem. docs/benchmark.md explains the fields."""

    problem: str
    solver: str
    status: str
    note: str = ""
    started: str = ""
    cap: float | None = None
    setting: float | str | None = None
    seconds: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)
    bound: float | None = None
    gap: float | None = None
    false_claims: int = 0
    peak_mb: float | None = None
    extra_mb: float | None = None
    n: int | None = None
    m: int | None = None
    details: dict[str, float] = field(default_factory=dict)
    trace: list[list[float]] = field(default_factory=list)

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)


@dataclass
class Results:
    environment: dict[str, Any]
    records: dict[tuple[str, str], Record] = field(default_factory=dict)
    version: int = problems.VERSION  # of the problem set

    def of(self, problem: str, solvers: Iterable[str]) -> list[Record]:
        return [self.records[problem, s] for s in solvers if (problem, s) in self.records]

    def done(self, problem: str, solver: str) -> Record | None:
        return next((r for r in self.of(problem, [solver]) if r.status == "done"), None)

    def on(self, problem: str) -> list[Record]:
        """Every record of a problem, also of solvers that only an earlier problem set gave it."""
        return self.of(problem, dict.fromkeys([*problems.PROBLEMS[problem].solvers, *SOLVERS]))

    def ordered(self) -> list[Record]:
        return [r for problem in problems.PROBLEMS for r in self.on(problem)]


def installed(distribution: str) -> str | None:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def environment(threads: int, memory_gb: float) -> dict[str, Any]:
    """What must be the same for two measurements to be compared."""
    names = ["numpy", "scipy", *sorted({name for s in SOLVERS.values() for name in s.needs})]
    info = Path("/proc/cpuinfo")
    models = re.findall(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return {
        "processor": models[0] if models else platform.processor(),
        "cores": os.cpu_count(),
        "memory_gb": round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9),
        "platform": f"{platform.system()} {platform.machine()}",
        "threads": threads,
        "memory_cap_gb": memory_gb,
        "versions": {
            "python": platform.python_version(),
            "eopt": eopt.__version__,
            **{name: installed(name) for name in names},
        },
    }


def dumps(results: Results) -> str:
    """JSON with one record a line. The median and the spread are there for readers."""
    problem_set = PROBLEM_SET | {"version": results.version}
    head = {"format": FORMAT, "problem_set": problem_set, "environment": results.environment}
    lines = []
    for r in results.ordered():
        summary = (
            {"median": r.median, "min": min(r.seconds), "max": max(r.seconds)}
            if r.seconds
            else None
        )
        lines.append("    " + json.dumps(asdict(r) | {"summary": summary}, allow_nan=False))
    text = json.dumps(head | {"records": []}, indent=2)
    return text.replace('"records": []', '"records": [\n' + ",\n".join(lines) + "\n  ]") + "\n"


def load(path: Path) -> Results:
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
        if data["format"] not in (1, FORMAT):
            raise ValueError(f"its format is {data['format']}, and this version reads 1 and 2")
        readable = [PROBLEM_SET | {"version": v} for v in range(1, problems.VERSION + 1)]
        if data["problem_set"] not in readable:
            raise ValueError(f"it is for the problem set {data['problem_set']}, not {PROBLEM_SET}")
        results = Results(dict(data["environment"]), version=data["problem_set"]["version"])
        for fields in data["records"]:
            if data["format"] == 1:
                fields = fields | {"details": {}, "trace": []}
            r = Record(**{name: fields[name] for name in Record.__dataclass_fields__})
            known = r.problem in problems.PROBLEMS and r.solver in SOLVERS and r.status in STATUSES
            if not known or (r.status == "done" and not min(r.seconds, default=0) > 0):
                raise ValueError(f"the record of {r.solver} on {r.problem} makes no sense")
            results.records[r.problem, r.solver] = r
        return results
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, LookupError, TypeError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(f"cannot read {path}: {cause}") from error
