"""The results as Markdown."""

from collections.abc import Iterable, Iterator

from reproduce.benchmark import baseline, payoff
from reproduce.benchmark.formatting import (
    Row,
    outcome,
    rounded,
    seconds,
    stressed,
    table,
    times,
    values,
)
from reproduce.benchmark.judge import GOAL
from reproduce.benchmark.problems import BY_PARAMETERS, DELETION, MEMORY, PEERS, PROBLEMS
from reproduce.benchmark.solvers import SOLVERS
from reproduce.benchmark.store import PROBLEM_SET, Record, Results
from reproduce.benchmark.targets import (
    Target,
    other_targets,
    sheet_targets,
    speed_verdict,
    speedup,
)

ON_DELETION = {*DELETION.values(), *MEMORY.values()}
WHOLE_RUNS = [name for name, s in SOLVERS.items() if s.kind == "exact" and not s.baseline]


def figures(results: Results) -> dict[str, str]:
    """The names and captions of the figures for which there are data."""
    found = {"scaling": "Time against the number of candidates"}
    if any(results.done(name, "eopt") for name in BY_PARAMETERS):
        found["parameters"] = "Time against the number of parameters"
    if any(results.done(name, "eopt-stopped") for name in PROBLEMS):
        found["progress"] = "The gap against time"
    if payoff.cases(results):
        found["deletion"] = "Memory, time and the gain of deletion against the number of points"
    return found


def report(results: Results, figure: str) -> str:
    """`figure` is the scaling figure's path, as a link from the report. The rest are beside it."""
    images = {
        name: f"![{caption}]({name.join(figure.rsplit('scaling', 1))})"
        for name, caption in figures(results).items()
    }
    threads = results.environment["threads"]
    parts = [
        "# Benchmark",
        *_setting(results),
        _tally(results),
        "## Against the fastest peer",
        f"Seconds are medians. A design counts if it is within {GOAL:g} of the optimum, or within "
        "the gap shown, as recomputed by one judge. A ratio's range is over all pairs of repeats, "
        "which are counted for eopt and for the peer. ≥ marks a lower bound: the figure is a "
        "peer's time cap, which it hit on that problem or on a smaller one of the same family.",
        table(
            ["Problem", "n × m", "Support", "eopt", "Fastest peer", "Its time", "Repeats"]
            + ["Ratio", "Target", "Verdict"],
            _speedups(results),
        ),
        *(images[name] for name in ("scaling", "parameters", "progress") if name in images),
        "## Other targets",
        _targets(other_targets(results)),
        "## The second core",
        f"The same solve, held to {threads} thread{'s' * (threads > 1)} and left to use all "
        f"{results.environment['cores']} cores.",
        table(["Problem", "Held", "All cores", "Gain"], _threads(results)),
        *_comparison(results),
        "## Does deletion pay?",
    ]
    if "deletion" in images:
        parts += [payoff.headline(results), images["deletion"], *payoff.tables(results)]
    else:
        parts.append("Not run.")
    parts += [
        "## Exact designs",
        "λ1 is per run, or under a budget in total. On a cube, the approximate optimum is 0.2 for "
        "the full quadratic model and 1 for the others. Each repeat has a seed of its own; the "
        "range is in brackets. For `sheet-two-level`, λ1 is the least of 12 sheets, and the time "
        "is their sum.",
        table(["Problem", "Solver", "λ1", "Seconds", "Repeats", "Note"], _exact(results)),
        _targets(sheet_targets(results)),
        "## False claims of success",
        table(["Solver", "Problems with an answer", "False claims"], _claims(results)),
        "## Every run",
        "Seconds are the median, with the range in brackets. Peak memory is the whole process's; "
        "extra is the peak less what it held before the run.",
    ]
    for problem in PROBLEMS.values():
        shown = problem.name in ON_DELETION and "deletion" in images
        records = results.on(problem.name)
        if records and not shown and problem.solvers[0] not in WHOLE_RUNS:
            head = ["Solver", "Result", "Seconds", "Repeats", "Tolerance", "True gap", "Support"]
            parts.append(f"### `{problem.name}`: {problem.title}")
            parts.append(table([*head, "Peak MB", "Extra MB"], map(_run, records)))
    return "\n\n".join(parts) + "\n"


def _tally(results: Results) -> str:
    run = [p for p in PROBLEMS.values() if p.speedup and (p.name, "eopt") in results.records]
    verdicts = [speed_verdict(results, problem) for problem in run]
    verdicts += [target.verdict for target in (*other_targets(results), *sheet_targets(results))]
    verdicts += baseline.verdicts(results)
    met, missed = verdicts.count("met"), verdicts.count("missed")
    return (
        f"Of {len(verdicts)} targets, {met} are met, {missed} missed, and "
        f"{len(verdicts) - met - missed} not shown either way."
    )


def _setting(results: Results) -> Iterator[str]:
    e = results.environment
    starts = sorted({r.started for r in results.records.values()})
    when = f"in one run, started {starts[0]}"
    if len(starts) > 1:
        when = f"in {len(starts)} runs started from {starts[0]} to {starts[-1]}"
    yield (
        "Generated by `python -m reproduce benchmark`; docs/benchmark.md has the method. "
        f"Problem set {PROBLEM_SET['name']}, version {results.version}, measured {when}."
    )
    yield (
        f"{e['processor']}, {e['cores']} cores, {e['memory_gb']} GB, {e['platform']}. "
        f"Threads for each solver: {e['threads']}. Memory cap: {e['memory_cap_gb']:g} GB."
    )
    yield ", ".join(f"{name} {v}" for name, v in e["versions"].items() if v) + "."


def _speedups(results: Results) -> Iterator[Row]:
    for problem in (p for p in PROBLEMS.values() if p.name not in ON_DELETION):
        for own in results.of(problem.name, ["eopt"]):
            name = time = ratio = ""
            repeats = str(len(own.seconds) or "")
            found = speedup(results, problem.name)
            if found and found.at_least:
                name = "none within the cap"
                time, ratio = f"≥ {rounded(found.peer.cap or 0)}", f"≥ {rounded(found.ratio)}×"
            elif found:
                name, time = SOLVERS[found.peer.solver].title, rounded(found.peer.median)
                repeats, ratio = f"{repeats}, {len(found.peer.seconds)}", times(found.peer, own)
            yield (
                f"`{problem.name}`" + f", to {problem.goal:.0e}" * (problem.goal > GOAL),
                f"{own.n} × {own.m}" if own.n else "",
                _support(own),
                rounded(own.median) if own.status == "done" else outcome(own),
                *(name, time, repeats, ratio),
                f"{problem.speedup:g}×" if problem.speedup else "",
                stressed(speed_verdict(results, problem)),
            )


def _support(r: Record) -> str:
    return f"{r.details['support']:.0f}" if "support" in r.details else ""


def _comparison(results: Results) -> Iterator[str]:
    if rows := list(baseline.rows(results)):
        yield f"## Against eopt {results.environment['baseline']}"
        yield (
            "The two releases took turns, a run at a time. Ratio is today's time over its time: of "
            "the medians, or for run sheets of the totals on the seeds that both had. A sheet's "
            "median λ1 may fall by no more than the range of that release's values."
        )
        yield table(baseline.HEAD, rows)


def _targets(targets: Iterable[Target]) -> str:
    rows = ((*target[:3], stressed(target.verdict)) for target in targets)
    return table(["What", "Target", "Measured", "Verdict"], rows)


def _threads(results: Results) -> Iterator[Row]:
    for name in PROBLEMS:
        held, free = results.done(name, "eopt"), results.done(name, "eopt-default-threads")
        if held and free:
            yield f"`{name}`", seconds(held), seconds(free), times(held, free)


def _exact(results: Results) -> Iterator[Row]:
    for problem in PROBLEMS.values():
        for r in results.of(problem.name, WHOLE_RUNS):
            notes = [r.setting, r.note] if r.status == "done" else [outcome(r)]
            if r.details.get("optimal") == 1:
                notes.append("proved optimal")
            note = "; ".join(str(note) for note in notes if note)
            title = SOLVERS[r.solver].title
            yield f"`{problem.name}`", title, values(r), seconds(r), len(r.seconds) or "", note


def _claims(results: Results) -> Iterator[Row]:
    for solver in ("eopt", *PEERS):
        records = [r for r in results.records.values() if r.solver == solver and r.values]
        if records:
            yield SOLVERS[solver].title, len(records), sum(r.false_claims for r in records)


def _run(r: Record) -> Row:
    tolerance, gap = ("" if x is None else f"{x:.0e}" for x in (r.setting, r.gap))
    peak, extra = ("" if x is None else f"{x:.0f}" for x in (r.peak_mb, r.extra_mb))
    title = SOLVERS[r.solver].title
    repeats = len(r.seconds) or ""
    return title, outcome(r), seconds(r), repeats, tolerance, gap, _support(r), peak, extra
