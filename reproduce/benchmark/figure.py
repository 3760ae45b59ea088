"""The benchmark's figures."""

import io
from collections.abc import Sequence
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from reproduce.benchmark import memory, payoff
from reproduce.benchmark.problems import (
    BACKENDS,
    BY_PARAMETERS,
    DELETION,
    PAPER_GB,
    PROBLEMS,
    SCALING,
)
from reproduce.benchmark.solvers import SOLVERS
from reproduce.benchmark.store import Record, Results
from reproduce.benchmark.targets import speedup
from reproduce.experiments.example import MODELS, PILOTS

LAZY = "lazy-1e8"
LOOKS = {  # Okabe and Ito's colours, and markers so that grey print tells them apart too
    "eopt": ("#D55E00", "D"),
    "qics": ("#0072B2", "s"),
    "cvxopt": ("#009E73", "v"),
    "clarabel": ("#CC79A7", "o"),
    "scs": ("#E69F00", "P"),
    "mosek": ("#7F7F7F", "X"),
    "pilot-delete-solve": ("black", "p"),
    "cutting-plane": ("#56B4E9", "<"),
    "pricing-pass": ("0.55", "."),
    "dsdp": ("#882255", "^"),
    "sedumi": ("#009E73", "o"),
}
COLOURS = ["#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
PILOT_LINES = {"whole": ("-", "o"), "random": (":", "^"), "coarse": ("--", "s")}
SEDUMI_LINES = {
    "whole-sedumi": ("whole SDP", "-", "o"),
    "coarse-sedumi": ("coarse pilot, delete, solve", "--", "s"),
    "standard-sedumi": ("whole SDP in standard form", "-.", "D"),
}
SMALLEST_GAP = 1e-8  # the axis ends here, and smaller gaps are drawn on it


def scaling(results: Results) -> Figure:
    title = "The paper's region with the interaction $x_1x_2$ ($m = 6$)"
    figure, ax = _times(results, SCALING, "n", title)
    ax.set(xlabel="candidates, $n$")
    if (lazy := results.done(LAZY, "eopt")) and lazy.n:
        point, note = (lazy.n, lazy.median), "lazy grid: includes\ngenerating the points"
        ax.plot(*point, **_look("eopt"))
        ax.annotate(note, point, (4, -24), textcoords="offset points", ha="right", size=7)
    return figure


def parameters(results: Results) -> Figure:
    figure, ax = _times(results, BY_PARAMETERS, "m", "2000 Gaussian candidates")
    ax.set(xlabel="parameters, $m$")
    _ticks(ax, [r.m for name in BY_PARAMETERS for r in results.of(name, ["eopt"]) if r.m])
    return figure


def _times(results: Results, family: Sequence[str], size: str, title: str) -> tuple[Figure, Axes]:
    """Each solver's time against the problems' `size`, with the range of the repeats."""
    figure = Figure(figsize=(7.0, 3.8), layout="constrained")
    ax = figure.subplots()
    sizes = {name: getattr(r, size) for name in family for r in results.of(name, LOOKS) if r.n}
    shown = [s for s in LOOKS if any((name, s) in results.records for name in sizes)]
    handles = []
    for place, solver in enumerate(shown):
        records = [r for name in sizes for r in results.of(name, [solver])]
        done = [r for r in records if r.status == "done" and r.problem != LAZY]
        capped = [r for r in records if r.status == "time cap"]
        if done or capped:
            handles.append(Line2D([], [], label=SOLVERS[solver].title, **_look(solver)))
        _curve(ax, [sizes[r.problem] for r in done], done, **_look(solver))
        step = (max(sizes.values()) / min(sizes.values())) ** 0.01
        for r in capped:  # shifted a little, since several peers stop at the same cap
            x, cap = sizes[r.problem] * step ** (place - len(shown) / 2), r.cap or 0
            ax.errorbar(x, cap, cap / 2, lolims=True, markerfacecolor="white", **_look(solver))
    handles.append(_key("stopped at the time cap", marker="o", markerfacecolor="white", ls=""))
    if sizes:
        ax.set(xscale="log", yscale="log")
    threads = results.environment["threads"]
    ax.set_ylabel("seconds to a true gap of $10^{-6}$")
    ax.set_title(f"{title}, {threads} thread{'s' * (threads > 1)}")
    ax.grid(color="0.92")
    figure.legend(handles=handles, loc="outside right center", frameon=False)
    return figure, ax


def progress(results: Results) -> Figure:
    """The gaps that eopt reported as it went, ending in the judge's, and the peers' final ones."""
    figure = Figure(figsize=(7.0, 3.8), layout="constrained")
    ax = figure.subplots()
    runs = [r for name in PROBLEMS if (r := results.done(name, "eopt-stopped"))]
    handles = []
    for r, colour in zip(runs, COLOURS, strict=False):
        moments, gaps = np.array([*r.trace, [r.seconds[0], r.gap]]).T
        label = f"{r.problem.removesuffix('-loose')}, {r.n} × {r.m}"
        gaps = gaps.clip(SMALLEST_GAP)
        handles += ax.step(moments, gaps, where="post", color=colour, linewidth=1.2, label=label)
        ax.plot(moments[-1], gaps[-1], "D", color=colour, markersize=4)
        if (found := speedup(results, r.problem)) and not found.at_least:
            point = found.peer.median, max(found.peer.gap or 0, SMALLEST_GAP)
            ax.plot(*point, "o", color=colour, markerfacecolor="white", markersize=5)
            name = SOLVERS[found.peer.solver].title
            ax.annotate(name, point, (0, 5), textcoords="offset points", ha="center", size=7)
    handles.append(_key("eopt's answer", marker="D", ls=""))
    handles.append(_key("the fastest peer's", marker="o", markerfacecolor="white", ls=""))
    ax.set(xscale="log", yscale="log", xlabel="seconds", ylabel="relative gap")
    ax.set_title(f"eopt.solve with a time limit of {runs[0].details['time_limit']:g} s")
    ax.grid(color="0.92")
    figure.legend(handles=handles, loc="outside right center", frameon=False)
    return figure


def deletion(results: Results) -> Figure:
    """The paper's solver above, if it was run, and two that hold no n × n matrix below."""
    if not any(r.status == "done" for _, r in memory.runs(results, "whole-sedumi")):
        figure = Figure(figsize=(7.0, 5.4), layout="constrained")
        _gains(figure, results)
        return figure
    figure = Figure(figsize=(7.0, 8.6), layout="constrained")
    grid = figure.add_gridspec(2, 1, height_ratios=[3.2, 5.4], hspace=0.03)
    _sedumi(figure.add_subfigure(grid[0]), results)
    _gains(figure.add_subfigure(grid[1]), results)
    return figure


def _sedumi(figure: SubFigure, results: Results) -> None:
    """Memory and time against n. A run that ran out of memory is a cross on the limit."""
    figure.suptitle(f"A port of SeDuMi in {PAPER_GB} GB, without the interaction", weight="bold")
    space, time = figure.subplots(1, 2, sharex=True)
    handles = []
    for solver, (label, line, marker) in SEDUMI_LINES.items():
        look = _look("sedumi") | {"linestyle": line, "marker": marker}
        runs = memory.runs(results, solver)
        done = [r for _, r in runs if r.status == "done"]
        measured = [r for r in done if r.peak_mb]
        space.plot([r.n for r in measured], [(r.peak_mb or 0) / 1e3 for r in measured], **look)
        _curve(time, [r.n for r in done], done, **look)
        for n in (n for n, r in runs if r.status == "memory cap"):
            space.plot(n, PAPER_GB, "X", color=COLOURS[0], markersize=8, zorder=3)
            note = f"{label}:\nout of memory"
            space.annotate(note, (n, PAPER_GB), (2, -22), textcoords="offset points", ha="right")
        handles.append(_key(label, **look))
    space.axhline(PAPER_GB, color="0.3", linewidth=0.8)
    space.set(xscale="log", yscale="log", xlabel="points, $n$", ylabel="peak memory, GB")
    space.set_yticks([0.1, 0.25, 0.5, 1, 2, 4], ["0.1", "0.25", "0.5", "1", "2", "4"])
    space.yaxis.set_minor_formatter(NullFormatter())
    time.set(yscale="log", xlabel="points, $n$", ylabel="seconds")
    _ticks(space, [n for n, _ in memory.runs(results, "whole-sedumi")])
    for ax in (space, time):
        ax.grid(color="0.92")
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)


def _gains(figure: Figure | SubFigure, results: Results) -> None:
    """A column for each model: the times above, and the gains below."""
    figure.suptitle("Two solvers that hold no $n × n$ matrix", weight="bold")
    axes = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=[3, 2])
    cases = [case for case in payoff.cases(results) if case.backend in BACKENDS]
    for model, (top, bottom) in zip(MODELS, axes.T, strict=True):
        grids = {steps: name for (each, steps), name in DELETION.items() if each == model}
        for backend in BACKENDS:
            for route, (line, marker) in PILOT_LINES.items():
                look = _look(backend) | {"linestyle": line, "marker": marker}
                done = [r for p in grids.values() if (r := results.done(p, f"{route}-{backend}"))]
                _curve(top, [r.n for r in done], done, **look)
                own = [c for c in cases if (c.backend, c.model, c.pilot) == (backend, model, route)]
                bottom.plot([c.whole.n for c in own], [c.gain for c in own], **look)
        sampled = {s: r.n for s, name in grids.items() if (r := results.done(name, "elfving"))}
        totals = [payoff.elfving_seconds(results, model, steps) for steps in sampled]
        top.plot(list(sampled.values()), totals, "x-", color="black", linewidth=1.2)
        top.set(xscale="log", yscale="log", title=payoff.MODEL_WORDS[model].capitalize())
        bottom.axhline(1, color="0.3", linewidth=0.8)
        bottom.set(xlabel="points, $n$")
        _ticks(bottom, [c.whole.n for c in cases if c.whole.n])
    for ax in axes.flat:
        ax.grid(color="0.92")
    axes[0, 0].set(ylabel="seconds")
    axes[1, 0].set(ylabel="whole SDP / with deletion", ylim=(0, None))
    handles = [
        *(_key(payoff.TITLES[b], color=LOOKS[b][0], linewidth=4) for b in BACKENDS),
        *(
            _key(
                f"{route} pilot, delete, solve" if route in PILOTS else "whole SDP", ls=a, marker=b
            )
            for route, (a, b) in PILOT_LINES.items()
        ),
        _key("Elfving method, from a sample", color="black", marker="x"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)


def _look(solver: str) -> dict[str, Any]:
    colour, marker = LOOKS[solver]
    return {"color": colour, "marker": marker, "markersize": 4.5, "linewidth": 1.2}


def _key(label: str, **look: Any) -> Line2D:
    plain: dict[str, Any] = {"color": "0.3", "markersize": 4.5, "linewidth": 1.2}
    return Line2D([], [], label=label, **plain | look)


def _curve(ax: Axes, sizes: list[Any], records: list[Record], **look: Any) -> None:
    if records:
        spread = np.array([(r.median - min(r.seconds), max(r.seconds) - r.median) for r in records])
        ax.errorbar(sizes, [r.median for r in records], spread.T, **look)


def _ticks(ax: Axes, sizes: list[int]) -> None:
    ax.set_xticks(sorted(set(sizes)), map(str, sorted(set(sizes))))
    ax.xaxis.set_minor_formatter(NullFormatter())


def render(results: Results, name: str = "scaling") -> dict[str, bytes]:
    """A figure's bytes, by file extension."""
    draw = {f.__name__: f for f in (scaling, parameters, progress, deletion)}[name]
    images = {}
    with matplotlib.style.context(["default", {"font.size": 8, "pdf.fonttype": 42}]):
        figure = draw(results)
        for extension, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            figure.savefig(buffer := io.BytesIO(), format=extension, dpi=200, metadata=metadata)
            images[extension] = buffer.getvalue()
    return images
