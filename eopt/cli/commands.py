"""What each command does."""

from argparse import Namespace
from dataclasses import replace

import pandas as pd

import eopt
from eopt.cli.inputs import load_made, load_problem, load_runs, refuse
from eopt.cli.outputs import Files, check_outputs, picture_bytes, write_outputs
from eopt.cli.report import Report
from eopt.cli.terminal import Status
from eopt.models import Plan, Problem
from eopt.proof import document
from eopt.proof.certificate import load_certificate


def run(args: Namespace, status: Status) -> Report:
    """Do all the work, then write the files, so that a failure on the way changes none."""
    if args.command == "design":
        _refuse_mismatches(args)
    check_outputs(args)
    status.stage = "building the candidates"
    problem = load_problem(args)
    if getattr(args, "plot", None):
        problem.require_drawable()
    made = load_made(args, problem) if getattr(args, "made", None) else None
    # A retired level among the runs made adds parameters, and the summary describes that model.
    report = Report(args, problem if made is None else problem.after(made))
    if args.command == "design":
        files = _design(args, problem, made, report, status)
    else:
        command = {"check": _check, "screen": _screen, "verify": _verify}
        files = command[args.command](args, problem, report, status)
    status.stage = "writing"
    kept = write_outputs(files, problem, force=getattr(args, "force", False))
    report.add_files(list(files), kept)
    return report


def _refuse_mismatches(args: Namespace) -> None:
    if args.runs is None:
        refuse(args, "--no-repeats --made --seed --effort", "is for a run sheet: give --runs too")
    else:
        refuse(args, "--costs", "cannot be combined with --runs: a budget fixes no number of runs")
        refuse(args, "--tol --time-limit", "is for weights; with --runs, use --effort")
    if args.made is None:
        refuse(args, "--runs-sheet", "is for the workbook of --made")
    else:
        refuse(args, "--certificate", "bounds designs from scratch, so it cannot go with --made")


def _design(
    args: Namespace, problem: Problem, made: pd.DataFrame | None, report: Report, status: Status
) -> Files:
    def progress(now: eopt.Progress) -> None:
        status.stage = f"round {now.round}: λ1 {now.value:.6g}, relative gap {now.gap:.1e}"

    if args.runs is None:
        status.stage = f"solving on {len(problem):,} candidates"
        plan = problem.design(**_given(args, "tol", "time_limit"), progress=progress)
    else:
        status.stage = f"choosing {args.runs:,} runs from {len(problem):,} candidates"
        options = _given(args, "seed", "effort") | {"progress": progress}
        plan = problem.run_sheet(args.runs, repeats=not args.no_repeats, made=made, **options)
    report.add_design(plan, made=0 if made is None else len(made))

    files: Files = {args.out: plan.table} if args.out else {}
    files |= _plot(args, problem, plan, status)
    if args.certificate:
        status.stage = "proving the bounds"
        certificate = problem.certify(plan)
        report.add_certificate(certificate, "Proved")
        files[args.certificate] = document.dumps(certificate._claim).encode()
    return files


def _check(args: Namespace, problem: Problem, report: Report, status: Status) -> Files:
    status.stage = f"solving on {len(problem):,} candidates"
    plan = problem.check(load_runs(args, args.plan, problem), weights=args.weights)
    report.add_check(plan)
    return _plot(args, problem, plan, status)


def _screen(args: Namespace, problem: Problem, report: Report, status: Status) -> Files:
    status.stage = f"proving the removal on {len(problem):,} candidates"
    proof = problem.certify_removal(args.rule) if args.certificate else None
    status.stage = f"screening {len(problem):,} candidates"
    kept = problem.screen(args.rule)
    if proof is not None:  # only what is proved counts as removed
        kept = replace(kept, table=problem._rows(proof.keep))
    report.add_screening(kept)
    tables = {args.out: kept.table, args.core: kept.core}
    files: Files = {path: table for path, table in tables.items() if path}
    if proof is not None:
        report.add_removal(proof, kept.table, "Proved")
        files[args.certificate] = document.dumps(proof._removal).encode()
    return files


def _verify(args: Namespace, problem: Problem, report: Report, status: Status) -> Files:
    status.stage = f"verifying on {len(problem):,} candidates"
    proof = load_certificate(args.proof)
    if isinstance(proof, eopt.Certificate):
        report.add_certificate(problem.verify(proof), "Verified")
    else:
        report.add_removal(proof, problem.kept(proof), "Verified")
    return {}


def _plot(args: Namespace, problem: Problem, plan: Plan, status: Status) -> Files:
    if not args.plot:
        return {}
    status.stage = "screening and drawing"
    return {args.plot: picture_bytes(problem.plot(plan), args.plot)}


def _given(args: Namespace, *names: str) -> dict:
    """The options that were given, so that the others keep the library's defaults."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
