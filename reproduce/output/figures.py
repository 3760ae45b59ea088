"""The figures, each as PNG and PDF, sized for the width of a printed page."""

import io
from collections.abc import Callable, Iterator
from functools import partial

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from reproduce.experiments import example, interval
from reproduce.experiments.results import Results

WIDTH, DPI = 7.0, 300  # inches, and dots to each
REMOVED, KEPT, ACCENT, ALIGNED = "0.87", "0.5", "#D55E00", "#0072B2"
AREA = 500  # of a circle with weight 1, in square points
STYLE = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
}
MODEL_NAMES = {"quadratic": "Quadratic model", "interaction": "With the interaction $x_1x_2$"}
PILOT_NAMES = {"random": "8000 random points", "coarse": "coarse grid"}
RULES = {  # name, colour (Okabe and Ito's) and line format, which tells them apart in grey too
    "D": ("D: Harman and Pronzato", "#0072B2", "s-"),
    "A": ("A: Pronzato", "#009E73", "^-"),
    "D iterates": ("D, multiplicative pilots", "#0072B2", ":"),
    "A iterates": ("A, multiplicative pilots", "#009E73", "-."),
    "paper": ("E: Theorem 1", "black", "o-"),
    "best": ("E: eopt.screen, with the solver's bound", ACCENT, "D-"),
}
SCREENS = {"paper": "Theorem 1 from an optimal design", "best": "eopt.screen"}


def deletion(r: Results, model: str) -> Figure:
    """Figure 1 of the paper."""
    figure, axes = _panels(1, 2, 3.9)
    for ax, letter, pilot in zip(axes[0], "ab", example.PILOTS, strict=True):
        run = r.runs[model, pilot]
        _region(ax, run.deletion.keep, run.final.weights)
        paper = example.PAPER_DELETED[model, pilot]
        ax.set_title(
            f"({letter}) Pilot: {PILOT_NAMES[pilot]}\n{run.deleted} removed (paper: {paper})"
        )
    _region_legend(figure, circles=True)
    return figure


def screening(r: Results) -> Figure:
    figure, axes = _panels(2, 2, 7.2)
    for row, model in zip(axes, example.MODELS, strict=True):
        for ax, (rule, keep) in zip(row, r.kept_at_optimum[model].items(), strict=True):
            _region(ax, keep)
            ax.scatter(*example.grid()[r.supports[model]].T, s=5, c=ACCENT, lw=0, zorder=3)
            ax.set_title(f"{MODEL_NAMES[model]}\n{SCREENS[rule]} keeps {len(keep)}")
    _region_legend(figure, circles=False)
    return figure


def spread(r: Results) -> Figure:
    """A row for each study that has trials. The two bases stand next to each other."""
    names = {
        ("seeds", "random"): "random pilot: seeds",
        ("aligned seeds", "random"): "the same, aligned basis",
        ("eigenvectors", "random"): "random pilot: seeds, perturbed",
        ("tolerances", "random"): "random pilot: tolerances",
        ("aligned tolerances", "random"): "the same, aligned basis",
        ("sedumi", "random"): "random pilot: SeDuMi, seeds",
        ("aligned sedumi", "random"): "the same, aligned basis",
        ("tolerances", "coarse"): "coarse pilot: tolerances",
        ("optimal pilots", "coarse"): "coarse pilot: optimal designs",
        ("sedumi", "coarse"): "coarse pilot: SeDuMi",
    }
    studied = {(trial.model, trial.study, trial.pilot) for trial in r.studies.trials}
    rows = {model: [key for key in names if (model, *key) in studied] for model in example.MODELS}
    figure = Figure(figsize=(WIDTH, 6.4), dpi=DPI, layout="constrained")
    axes = figure.subplots(2, 1, height_ratios=[len(keys) for keys in rows.values()])
    jitter = np.random.RandomState(0)
    for ax, model in zip(axes, example.MODELS, strict=True):
        labels = []
        for y, (study, pilot) in enumerate(rows[model]):
            counts, run = r.studies.select("deleted", model, pilot, study), r.runs[model, pilot]
            aligned = study.startswith("aligned")
            heights = y + jitter.uniform(-0.25, 0.25, len(counts))
            colour = ALIGNED if aligned else "0.3"
            ax.plot(counts, heights, "o", c=colour, alpha=0.5, ms=3, mew=0, label="one trial")
            paper = example.PAPER_DELETED[model, pilot]
            ax.plot([paper] * 2, [y - 0.45, y + 0.45], c=ACCENT, lw=2, label="the paper")
            if not study.endswith("sedumi"):
                ours = run.deleted_aligned if aligned else run.deleted
                ax.plot(ours, y, "D", c="black", mfc="white", ms=5, label="our default run")
            labels.append(f"{names[study, pilot]} ({len(counts)})")
        ax.set_yticks(range(len(labels)), labels)
        ax.set(title=MODEL_NAMES[model], xlim=(-200, 14701), ylim=(len(labels) - 0.4, -0.6))
    ax.set_xlabel("points removed, of 14701")
    _legend(figure, ax.lines[:3])
    return figure


def gap(r: Results) -> Figure:
    figure, axes = _panels(1, 2, 3.3)
    for ax, model in zip(axes[0], example.MODELS, strict=True):
        for rule in ("paper", "best"):
            _curve(ax, r, model, rule, lambda kept: kept)
        _papers_pilots(ax, r, model, lambda kept: kept)
        ax.axhline(len(r.supports[model]), c="0.5", ls=":", label="true support")
        ax.set(
            yscale="log", ylim=(5, 25000), title=MODEL_NAMES[model], ylabel="points kept, of 14701"
        )
        ax.set(xlim=(1, 4e-9), xlabel=r"pilot's gap, $1 - \lambda_1/\lambda^*$")
    _legend(figure, ax.lines[:], columns=2)
    return figure


def rules(r: Results) -> Figure:
    figure, axes = _panels(1, 2, 3.5)
    n = len(example.lattice())

    def removed(kept: int) -> float:
        return 100 * (1 - kept / n)

    for ax, model in zip(axes[0], example.MODELS, strict=True):
        for rule in RULES:
            _curve(ax, r, model, rule, removed)
        _papers_pilots(ax, r, model, removed)
        ax.set_xticks([0.5, 1e-1, 1e-2, 1e-3, 1e-4], ["50%", "90%", "99%", "99.9%", "99.99%"])
        ax.minorticks_off()
        ax.set(xlim=(0.6, 8e-5), ylim=(-3, 103), title=MODEL_NAMES[model])
        ax.set(
            xlabel="pilot's efficiency, by the rule's own criterion", ylabel="points removed (%)"
        )
    _legend(figure, ax.lines[:], columns=3)
    return figure


def continuous(r: Results) -> Figure:
    figure, ((ax,),) = _panels(1, 1, 2.8)
    for y, kept in enumerate(r.intervals):
        ax.broken_barh([(-1, 2)], (y - 0.35, 0.7), color=REMOVED, lw=0)
        ax.broken_barh([(a, b - a) for a, b in kept.intervals], (y - 0.35, 0.7), color=KEPT, lw=0)
        ax.text(1.04, y, f"{kept.length / 2:.0%} kept", va="center")
    for x in interval.chebyshev_points():
        line = ax.axvline(x, c=ACCENT, lw=0.7, label="Chebyshev points: the optimal support")
    ax.set_yticks(range(len(r.intervals)), [str(kept.grid_size) for kept in r.intervals])
    ax.set(xlim=(-1.02, 1.02), ylim=(len(r.intervals) - 0.5, -0.5), xlabel="$x$")
    ax.set(ylabel="points in the pilot's grid")
    ax.set_title(f"Theorem 1 on all of [−1, 1]: polynomial regression of degree {interval.DEGREE}")
    _legend(figure, [*_shades(), line])
    return figure


DRAWINGS: dict[str, Callable[[Results], Figure]] = {
    "figure1": partial(deletion, model="quadratic"),
    "figure1_interaction": partial(deletion, model="interaction"),
    "spread": spread,
    "screening": screening,
    "gap": gap,
    "rules": rules,
    "interval": continuous,
}
# No dates or versions, so that the same results give the same bytes.
METADATA = {
    "png": {"Software": None},
    "pdf": dict.fromkeys(["Creator", "Producer", "CreationDate"]),
}
FILE_NAMES = [f"{name}.{kind}" for name in DRAWINGS for kind in METADATA]


def render(r: Results) -> Iterator[tuple[str, bytes]]:
    for name, draw in DRAWINGS.items():
        with matplotlib.style.context(["default", STYLE]):
            figure, images = draw(r), {kind: io.BytesIO() for kind in METADATA}
            # Lay it out once: otherwise each format does so again, in a drawing of its own.
            ConstrainedLayoutEngine().execute(figure)
            figure.set_layout_engine(None)
            for kind, image in images.items():
                figure.savefig(image, format=kind, dpi=DPI, metadata=METADATA[kind])
        yield from ((f"{name}.{kind}", image.getvalue()) for kind, image in images.items())


def _panels(rows: int, columns: int, height: float) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(WIDTH, height), dpi=DPI, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _region(ax: Axes, keep: np.ndarray, weights: np.ndarray | None = None) -> None:
    """One cell a grid point, and a circle of proportional area for each weight."""
    columns, rows = (example.lattice() + example.STEPS).T
    cells = np.full((2 * example.STEPS + 1,) * 2, np.nan)
    cells[rows, columns] = np.isin(np.arange(len(rows)), keep)
    edge = 1 + 0.5 / example.STEPS
    extent, colours = (-edge, edge, -edge, edge), ListedColormap([REMOVED, KEPT])
    ax.imshow(cells, colours, vmin=0, vmax=1, origin="lower", extent=extent, interpolation="none")
    if weights is not None:
        seen = weights > 1e-6  # a smaller circle is far under a printer's dot
        x1, x2 = example.grid()[seen].T
        ax.scatter(x1, x2, s=AREA * weights[seen], c="black", lw=0)
    ticks = [-1, -0.5, 0, 0.5, 1]
    ax.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), xticks=ticks, yticks=ticks)
    ax.set(xlabel="$x_1$", ylabel="$x_2$")


def _region_legend(figure: Figure, circles: bool) -> None:
    dot = partial(Line2D, [], [], ls="", marker="o", mew=0)
    if circles:
        dots = [
            dot(c="black", ms=(AREA * w) ** 0.5, label=f"weight {w}") for w in (0.002, 0.02, 0.2)
        ]
    else:
        dots = [dot(c=ACCENT, ms=3, label="supports an optimal design")]
    _legend(figure, [*_shades(), *dots])


def _shades() -> list[Patch]:
    return [Patch(color=REMOVED, label="removed"), Patch(color=KEPT, label="kept")]


def _curve(ax: Axes, r: Results, model: str, rule: str, height: Callable[[int], float]) -> None:
    label, colour, line = RULES[rule]
    points = [(p.loss, height(p.kept)) for p in r.curves if p[:2] == (model, rule)]
    ax.semilogx(*zip(*points, strict=True), line, color=colour, label=label)


def _papers_pilots(ax: Axes, r: Results, model: str, height: Callable[[int], float]) -> None:
    deletions = [r.runs[model, pilot].deletion for pilot in example.PILOTS]
    losses = [1 - deletion.value / r.designs[model].bound for deletion in deletions]
    heights = [height(len(deletion.keep)) for deletion in deletions]
    ax.plot(
        losses, heights, "o", c="black", mfc="white", ms=5, label="E: Theorem 1, the paper's pilots"
    )


def _legend(figure: Figure, handles: list, columns: int = 5) -> None:
    figure.legend(handles=handles, loc="outside lower center", ncols=columns)
