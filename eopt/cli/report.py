"""A command's result, as a summary for people and as JSON for scripts."""

import json
import math
from argparse import Namespace
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Any

import pandas as pd

import eopt
from eopt.cli.formatting import combination, records, rounded, table_lines
from eopt.cli.terminal import one_line
from eopt.models import Kept, Plan, Problem
from eopt.models.check import digits
from eopt.models.sheets.diagnostics import summary
from eopt.tables.columns import listing

JSON_VERSION = 1
_SHOWN_NAMES = 100  # of more parameters, only the first few are named
_ROUNDING = 1e-10
_CLOSE = 0.01  # a sheet that lacks no more of the best λ1 found is as good
_FEW_RUNS, _NEAR_BOUND = 3, 0.9  # with so few runs for each parameter, a lower efficiency is usual


class Report:
    def __init__(
        self, args: Namespace, problem: Problem, listed: bool, own_ranges: bool = False
    ) -> None:
        """`listed` says that the work is done on a list of candidates, whatever the region is."""
        self._args, self._problem = args, problem
        count = len(problem) if listed else problem.count
        self._lines: list[str] = []
        self._data: dict[str, Any] = {
            "format": "eopt-result",
            "version": JSON_VERSION,
            "command": args.command,
            "candidates": count,
            "grid": None,
            "factors": problem.factors,
            "parameters": problem.parameters,
            "coding": problem.coding,
        }
        listed = listed and (args.command != "design" or not problem.grid)  # weights may leave it
        if own_ranges:
            self._say("Region", "the plan's own ranges and levels")
        elif count is None or (problem.count is None and not listed):
            self._say("Region", "as stated; its points are not listed")
        else:
            self._say("Candidates", f"{count:,}")
        if listed:
            self._add_grid(problem.grid, "the result")
        self._say("Model", *problem.coding)
        names = problem.parameters
        shown = ", ".join(names if len(names) <= _SHOWN_NAMES else [*names[:20], "..."])
        self._say("Parameters", f"{len(names)}: {shown}")
        for option in ("prior", "costs", "subsystem"):
            value = getattr(args, option) or None
            self._data[option] = value = ", ".join(value) if isinstance(value, list) else value
            if value:
                self._say(option.title(), value)

    def text(self) -> str:
        return "\n".join(one_line(line).rstrip() for line in self._lines)

    def json(self, converged: bool) -> str:
        return json.dumps(self._data | {"converged": converged}, allow_nan=False, default=records)

    def add_design(self, plan: Plan) -> None:
        self._add_table(plan, whole=not self._args.out)
        self._add_rules(plan)
        self._add_quality(plan, 6)

    def add_sheet(self, plan: Plan, made: int, interrupted: bool = False) -> None:
        args, runs, resolution = self._args, len(plan.table), self._problem.resolution
        self._add_table(plan, whole=interrupted or not args.out)
        self._data |= {"runs": runs, "made": made, "seed": args.seed or 0}
        self._data |= {"resolution": resolution, "stopped": plan.stopped}
        earlier = f", after {made} already made" if made else ""
        within = " within each block" if plan.block_column else ""
        self._say("Runs", f"{runs}{earlier}, in random order{within} (seed {args.seed or 0})")
        self._data["distinct"] = distinct = len(
            plan.table[list(self._problem.factors)].drop_duplicates()
        )
        self._data["merged"], note = plan._merged, ""
        if plan._merged is not None:
            cost = f"{plan._merged:.2%} of λ1" if plan._merged > 0 else "nothing"
            note = f"; runs that nearly coincided were made replicates, which cost {cost}"
        self._say("Settings", f"{distinct:,} distinct{note}")
        self._say("Resolution", *resolution)
        self._add_rules(plan)
        self._add_quality(plan, digits(len(self._problem.parameters)))
        if plan.stopped:
            cause = "an interrupt" if interrupted else "the time limit"
            self._say("Stopped", f"by {cause}: this is the best sheet found until then")

    def add_check(self, plan: Plan) -> None:
        column, rows = plan.weight_column, len(plan.table)
        self._data |= {"rows": rows, "weight_column": column, "outside": plan.outside}
        self._data["broken"] = plan.broken
        self._lines.append("")
        self._say(
            "Plan", f"{rows:,} rows, " + (f"weighted by {column!r}" if column else "one run each")
        )
        if plan.outside:
            where = "not among the candidates" if self._problem.count else "outside the region"
            self._say(
                "Outside",
                f"{len(plan.outside)} {where}: row {listing(plan.outside, 10)}",
                "they count towards λ1, but the bound is for the region only",
            )
        self._add_rules(plan)
        self._say("Broken", *plan.broken)
        self._add_quality(plan, 6 if column else digits(len(self._problem.parameters)))

    def add_diagnostics(self, plan: Plan, trade: float | None) -> None:
        self._data["diagnostics"] = plan.diagnostics.as_json()
        for label, *lines in summary(plan.diagnostics, trade, bool(plan.rules)):
            self._say(label, *lines)

    def add_screening(self, kept: Kept) -> None:
        n, core = len(kept.table), len(kept.core)
        self._data |= {
            "rule": self._args.rule,
            "kept": kept.table,
            "core": kept.core,
            "outside_weight": kept.outside_weight,
            "skipped": kept.skipped,
        }
        self._show(kept.table, whole=False)
        self._say("Kept", f"{n:,}, by the rule {self._args.rule!r}")
        self._say("Removed", f"{len(self._problem) - n:,}: no optimal approximate design uses them")
        if core < n:
            most = rounded(kept.outside_weight, 2, ROUND_CEILING)
            self._say(
                "Core", f"{core:,} of the kept; an optimal design puts at most {most} elsewhere"
            )

    def add_certificate(self, certificate: "eopt.Certificate", verb: str, grid: str = "") -> None:
        self._add_grid(grid, "the proof")
        lower, upper = certificate.lower, certificate.upper
        self._data["certificate"] = {"lower": str(lower), "upper": str(upper)}
        bounds = rounded(lower, 12, ROUND_FLOOR), rounded(upper, 12, ROUND_CEILING)
        where = " on that grid" if self._data["grid"] else ""
        self._say(verb, f"{bounds[0]} <= the optimum over all weights{where} <= {bounds[1]}")

    def add_removal(self, proof: "eopt.RemovalCertificate", kept: pd.DataFrame, verb: str) -> None:
        counts = {"kept": len(kept), "removed": proof.removed, "unproved": proof.unproved}
        self._data |= {"removal": counts, "kept": kept}
        self._say(
            verb,
            f"no optimal approximate design has weight outside {len(kept):,} of the "
            f"{len(self._problem):,} candidates",
        )
        if proof.unproved:
            self._say("Unproved", f"{proof.unproved:,} of those are kept only for want of a proof")

    def add_files(self, paths: list[str], copies: dict[str, str]) -> None:
        self._data |= {"files": paths, "copies": copies}
        if paths:
            self._say("Written", ", ".join(paths))

    def _add_table(self, plan: Plan, whole: bool) -> None:
        self._data |= {"design": plan.table, "weight_column": plan.weight_column}
        self._show(plan.table, whole, plan.weight_column)

    def _add_grid(self, grid: str, what: str) -> None:
        if grid and self._data["grid"] != grid:
            self._data["grid"] = grid
            self._say("Grid", f"{what} is for {grid}")

    def _add_rules(self, plan: Plan) -> None:
        self._data |= {"rules": plan.rules, "block_column": plan.block_column, "spent": plan.spent}
        self._say("Rules", *plan.rules)
        if plan.spent is not None:
            self._say("Cost", f"{plan.spent:.10g}")

    def _add_quality(self, plan: Plan, shown: int) -> None:
        bounded = math.isfinite(plan.bound)
        self._data |= {
            "value": plan.value,
            "bound": plan.bound if bounded else None,
            "efficiency": plan.efficiency,
            "estimated_efficiency": plan._estimate,
            "optimal": plan.optimal,
            "caveat": plan.caveat or None,
            "worst": plan.worst.to_dict(),
        }
        unit = "per unit of cost" if self._args.costs else "per run"
        unit = unit if plan.spent is None else "in all"
        unit += ", with the prior" if self._args.prior else ""
        unit += ", for the subsystem" if self._args.subsystem else ""
        unit += ", within blocks" if self._args.blocks else ""
        note = "" if plan.value else ": the plan cannot estimate the combination below"
        self._say("λ1", f"{plan.value:.6g} {unit}{note}")
        self._add_efficiency(plan, shown)
        self._say("Bound", *filter(None, [plan.caveat]))
        self._say("Worst", combination(plan.worst))
        if not plan.converged:
            self._say("Not converged", "λ1 and the bound hold, but the tolerance was not reached")

    def _add_efficiency(self, plan: Plan, shown: int) -> None:
        """The guarantee, after what says more: a proof of optimality, or an estimate."""
        whole_runs, estimate = plan.weight_column is None, plan._estimate
        # Whole runs can reach their bound, and then only rounding error lies between the two.
        efficiency = plan.efficiency * (1 + _ROUNDING if whole_runs else 1)
        percent = f"{Decimal(rounded(100 * efficiency, shown, ROUND_FLOOR)).normalize():f}"
        lines = []
        if estimate is not None:
            lines.append(f"about {estimate:.1%}: an estimate, against the best weights found")
        if math.isfinite(plan.bound):
            lead = "at least" if estimate is None else "guaranteed: at least"
            lines.append(f"{lead} {percent}% (bound on λ1: {plan.bound:.6g})")
        if whole_runs and plan.optimal:
            among = "of this size" if plan.spent is None else "within the budget"
            among += " without repeats" if getattr(self._args, "no_repeats", False) else ""
            among += " that keeps the rules" if plan.rules else ""
            among += " with the same runs outside the region" if plan.outside else ""
            self._say("Optimal", f"yes: no sheet {among} has a larger λ1, but for a tie")
        few = len(plan.table) < _FEW_RUNS * len(self._problem.parameters)
        if whole_runs and plan.value and (estimate or efficiency) < _NEAR_BOUND:
            lacking = 0.0 if plan.optimal else plan.diagnostics.traded or 0.0
            if lacking > _CLOSE:
                lines.append(f"{1 - lacking:.1%} of the λ1 of the best sheet found")
            elif few:
                verb = "comes" if plan.optimal else "may come"
                lines.append(
                    f"the bound allows fractions of runs; with so few, no sheet {verb} near it"
                )
        self._say("Efficiency", *lines)

    def _say(self, label: str, *lines: str) -> None:
        for line in lines:
            self._lines.append(f"{label:<10}  {line}")
            label = ""

    def _show(self, table: pd.DataFrame, whole: bool, weights: str | None = None) -> None:
        self._lines += ["", *table_lines(table, whole, weights), ""]
