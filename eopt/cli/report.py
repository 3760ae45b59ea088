"""A command's result, as a summary for people and as JSON for scripts."""

import json
import unicodedata
from argparse import Namespace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from typing import Any

import pandas as pd

import eopt
from eopt.cli.terminal import one_line
from eopt.models import Kept, Plan, Problem
from eopt.tables.columns import listing
from eopt.tables.write import plain_rows

JSON_VERSION = 1
_SHOWN_ROWS = 40
_SHOWN_TERMS = 6


class Report:
    def __init__(self, args: Namespace, problem: Problem) -> None:
        self._args, self._candidates = args, len(problem)
        self._lines: list[str] = []
        self._data: dict[str, Any] = {
            "format": "eopt-result",
            "version": JSON_VERSION,
            "command": args.command,
            "candidates": len(problem),
            "factors": problem.factors,
            "parameters": problem.parameters,
            "coding": problem.coding,
        }
        self._say("Candidates", f"{len(problem):,}")
        self._say("Model", *problem.coding)
        self._say("Parameters", f"{len(problem.parameters)}: {', '.join(problem.parameters)}")
        for option in ("prior", "costs", "subsystem"):
            value = getattr(args, option) or None
            self._data[option] = value = ", ".join(value) if isinstance(value, list) else value
            if value:
                self._say(option.title(), value)

    def text(self) -> str:
        return "\n".join(one_line(line).rstrip() for line in self._lines)

    def json(self, converged: bool) -> str:
        return json.dumps(self._data | {"converged": converged}, allow_nan=False, default=_records)

    def add_design(self, plan: Plan, made: int) -> None:
        self._data["design"] = plan.table
        self._data["weight_column"] = plan.weight_column
        self._show(plan.table, whole=not self._args.out, weights=plan.weight_column)
        if self._args.runs is not None:
            self._data |= {"runs": len(plan.table), "made": made, "seed": self._args.seed or 0}
            earlier = f", after {made} already made" if made else ""
            self._say(
                "Runs", f"{len(plan.table)}{earlier}, in random order (seed {self._data['seed']})"
            )
        self._add_quality(plan)

    def add_check(self, plan: Plan) -> None:
        column, rows = plan.weight_column, len(plan.table)
        self._data |= {"rows": rows, "weight_column": column, "outside": plan.outside}
        self._lines.append("")
        self._say(
            "Plan", f"{rows:,} rows, " + (f"weighted by {column!r}" if column else "one run each")
        )
        if plan.outside:
            self._say(
                "Outside",
                f"{len(plan.outside)} not among the candidates: row {listing(plan.outside, 10)}",
                "they count towards λ1, but the bound is for the candidates only",
            )
        self._add_quality(plan)

    def add_screening(self, kept: Kept) -> None:
        n, core = len(kept.table), len(kept.core)
        self._data |= {
            "rule": self._args.rule,
            "kept": kept.table,
            "core": kept.core,
            "outside_weight": kept.outside_weight,
        }
        self._show(kept.table, whole=False)
        self._say("Kept", f"{n:,}, by the rule {self._args.rule!r}")
        self._say("Removed", f"{self._candidates - n:,}: no optimal approximate design uses them")
        if core < n:
            most = _rounded(kept.outside_weight, 2, ROUND_CEILING)
            self._say(
                "Core", f"{core:,} of the kept; an optimal design puts at most {most} elsewhere"
            )

    def add_certificate(self, certificate: "eopt.Certificate", verb: str) -> None:
        lower, upper = certificate.lower, certificate.upper
        self._data["certificate"] = {"lower": str(lower), "upper": str(upper)}
        bounds = _rounded(lower, 12, ROUND_FLOOR), _rounded(upper, 12, ROUND_CEILING)
        self._say(verb, "{} <= the optimum over all weights <= {}".format(*bounds))

    def add_removal(self, proof: "eopt.RemovalCertificate", kept: pd.DataFrame, verb: str) -> None:
        counts = {"kept": len(kept), "removed": proof.removed, "unproved": proof.unproved}
        self._data |= {"removal": counts, "kept": kept}
        self._say(
            verb,
            f"no optimal approximate design has weight outside {len(kept):,} of the "
            f"{self._candidates:,} candidates",
        )
        if proof.unproved:
            self._say("Unproved", f"{proof.unproved:,} of those are kept only for want of a proof")

    def add_files(self, paths: list[str], copies: dict[str, str]) -> None:
        self._data |= {"files": paths, "copies": copies}
        if paths:
            self._say("Written", ", ".join(paths))

    def _add_quality(self, plan: Plan) -> None:
        self._data |= {
            "value": plan.value,
            "bound": plan.bound,
            "efficiency": plan.efficiency,
            "worst": plan.worst.to_dict(),
        }
        unit = "per unit of cost" if self._args.costs else "per run"
        unit += ", with the prior" if self._args.prior else ""
        unit += ", for the subsystem" if self._args.subsystem else ""
        note = "" if plan.value else ": the plan cannot estimate the combination below"
        self._say("λ1", f"{plan.value:.6g} {unit}{note}")
        percent = _rounded(100 * plan.efficiency, 6, ROUND_FLOOR)
        self._say("Efficiency", f"at least {percent}% (bound on λ1: {plan.bound:.6g})")
        self._say("Worst", _combination(plan.worst))
        if not plan.converged:
            self._say("Not converged", "λ1 and the bound hold, but the tolerance was not reached")

    def _say(self, label: str, *lines: str) -> None:
        for line in lines:
            self._lines.append(f"{label:<10}  {line}")
            label = ""

    def _show(self, table: pd.DataFrame, whole: bool, weights: str | None = None) -> None:
        shown = table if whole else table.head(_SHOWN_ROWS)
        digits = [".4g" if name == weights else ".10g" for name in table.columns]
        rows = [list(map(_cell, row, digits)) for row in plain_rows(shown, as_typed=True)]
        widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
        self._lines.append("")
        for row in rows:
            cells = zip(row, widths, strict=True)
            self._lines.append("  ".join(" " * (width - _width(c)) + c for c, width in cells))
        if len(shown) < len(table):
            self._lines.append(f"... and {len(table) - len(shown):,} more rows")
        self._lines.append("")


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    header, *rows = plain_rows(table)
    return [dict(zip(header, row, strict=True)) for row in rows]


def _cell(value: object, digits: str) -> str:
    if isinstance(value, float):
        return format(value, digits)
    return "" if value is None else one_line(str(value))


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def _rounded(value: float | Fraction, digits: int, direction: str) -> str:
    """The value rounded one way, so that a printed bound is still a bound."""
    return f"{Context(digits, direction).divide(*value.as_integer_ratio()):g}"


def _combination(worst: pd.Series) -> str:
    """The largest few terms of the combination, in the model's order."""
    sizes = worst.abs().round(3)
    shown = worst[(sizes > 0) & (sizes.rank(method="first", ascending=False) <= _SHOWN_TERMS)]
    text = " ".join(f"{'-' if c < 0 else '+'} {abs(c):.3f} {name}" for name, c in shown.items())
    hidden = int((sizes > 0).sum()) - len(shown)
    return text.removeprefix("+ ") + (
        f", and {hidden} smaller term{'s' * (hidden > 1)}" if hidden else ""
    )
