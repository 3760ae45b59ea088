"""The four commands: design, check, screen and verify."""

from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import eopt
from eopt.cli import parsing
from eopt.cli.inputs import load_made, load_problem, load_runs, refuse, region_is_inferred
from eopt.cli.outputs import Files, check_outputs, picture_bytes, write_outputs
from eopt.cli.report import Report
from eopt.cli.terminal import Status, Unfinished
from eopt.errors import InputError
from eopt.models import Plan, Problem, SheetInterrupted
from eopt.proof import document
from eopt.proof.certificate import load_certificate, require_provable
from eopt.tables.warning import muted, warn


def run(args: Namespace, status: Status) -> Report:
    """Do all the work, then write the files, so that a failure on the way changes none."""
    if args.command == "verify":
        return _verify(args, status)
    if args.command == "design":
        _refuse_mismatches(args)
    check_outputs(args)
    status.stage = "building the candidates"
    problem = load_problem(args)
    if args.plot:
        problem.require_drawable()
    command = {"design": _design, "check": _check, "screen": _screen}[args.command]
    report, files = command(args, problem, status)
    status.stage = "writing"
    report.add_files(list(files), write_outputs(files, problem, args.force))
    return report


def _wants_runs(args: Namespace) -> bool:
    """Whether `design` is asked for a run sheet, and not for weights."""
    return any(x is not None for x in (args.runs, args.blocks, args.budget, args.per or None))


def _refuse_mismatches(args: Namespace) -> None:
    """Refuse the options of `design` that do not go with the kind of design asked for."""
    if _wants_runs(args):
        refuse(args, "--tol", "is for weights; for a run sheet, use --effort or --time-limit")
    else:
        for_runs = "--no-repeats --made --seed --effort --trade"
        refuse(args, for_runs, "is for a run sheet: give --runs too")
    if _wants_runs(args) and args.budget is None:
        cause = "cannot be combined with --runs: give --budget, or --limit 'sum(cost) <= 500'"
        refuse(args, "--costs", cause)
    if not args.made:
        refuse(args, "--runs-sheet", "is for the workbook of --made")
    if args.certificate:
        cause = "cannot go with --certificate, which bounds designs from scratch with no limits"
        refuse(args, "--made --blocks --per --limit --budget", cause)


def _rules(args: Namespace) -> dict[str, Any]:
    """The blocks, quotas, limits and budget, as keywords for `run_sheet` and `check`."""
    blocks = parsing.blocks(args.blocks, may_be_column=args.command == "check")
    per = parsing.quotas(args.per)
    return {"blocks": blocks, "per": per, "limits": args.limit, "budget": args.budget}


def _design(args: Namespace, problem: Problem, status: Status) -> tuple[Report, Files]:
    def progress(now: eopt.Progress) -> None:
        status.stage = f"round {now.round}: λ1 {now.value:.6g}, relative gap {now.gap:.1e}"

    if args.certificate:
        require_provable(len(problem.parameters))
    if _wants_runs(args):
        report, plan = _run_sheet(args, problem, status, progress)
    else:
        report = Report(args, problem, listed=True)
        status.stage = f"solving on {len(problem):,} candidates"
        options = _given(args, "tol", "time_limit") | {"limits": args.limit}
        plan = problem.design(**options, progress=progress)
        report.add_design(plan)

    files: Files = {args.out: plan.table} if args.out else {}
    files |= _diagnose(args, problem, plan, report, status)
    if args.certificate:
        status.stage = "proving the bounds"
        certificate = problem.certify(plan)
        report.add_certificate(certificate, "Proved", problem.grid)
        files[args.certificate] = document.dumps(certificate._claim).encode()
    return report, files


def _run_sheet(
    args: Namespace, problem: Problem, status: Status, progress: Callable[[eopt.Progress], None]
) -> tuple[Report, Plan]:
    made = load_made(args, problem) if args.made else None
    # A retired level among the runs made adds parameters, and the summary describes that model.
    report = Report(args, problem if made is None else problem.after(made), listed=False)
    status.stage, earlier = "choosing the runs", 0 if made is None else len(made)
    options = _given(args, "seed", "effort", "time_limit") | _rules(args)
    options |= {"repeats": not args.no_repeats, "trade": parsing.share(args.trade), "made": made}
    try:
        plan = problem.run_sheet(args.runs, progress=progress, **options)
    except SheetInterrupted as stop:
        report.add_sheet(stop.plan, earlier, interrupted=True)
        raise Unfinished(report.json(False) if args.json else report.text()) from None
    report.add_sheet(plan, earlier)
    return report, plan


def _check(args: Namespace, problem: Problem, status: Status) -> tuple[Report, Files]:
    table = load_runs(args, args.plan, problem)
    judged = problem.after(table)
    report = Report(args, judged, listed=False, own_ranges=region_is_inferred(args))
    status.stage = "finding the best designs to compare the plan with"
    plan = problem.check(table, weights=args.weights, **_rules(args))
    report.add_check(plan)
    return report, _diagnose(args, problem, plan, report, status)


def _screen(args: Namespace, problem: Problem, status: Status) -> tuple[Report, Files]:
    report = Report(args, problem, listed=True)
    status.stage = f"proving the removal on {len(problem):,} candidates"
    proof = problem.certify_removal(args.rule) if args.certificate else None
    status.stage = f"screening {len(problem):,} candidates"
    kept = problem.screen(args.rule)
    if proof is not None:  # only what is proved counts as removed
        kept = replace(kept, table=problem.rows(proof.keep))
    report.add_screening(kept)
    tables = {args.out: kept.table, args.core: kept.core}
    files: Files = {path: table for path, table in tables.items() if path}
    if proof is not None:
        report.add_removal(proof, kept.table, "Proved")
        files[args.certificate] = document.dumps(proof._removal).encode()
    return report, files


def _verify(args: Namespace, status: Status) -> Report:
    status.stage, proof = "verifying", load_certificate(args.proof)
    problem = _proved_problem(args, proof)
    report = Report(args, problem, listed=True)
    if isinstance(proof, eopt.Certificate):
        report.add_certificate(proof, "Verified")
    else:
        report.add_removal(proof, problem.rows(proof.keep), "Verified")
    report.add_files([], {})
    return report


def _proved_problem(args: Namespace, proof: object) -> Problem:
    """The problem that the proof holds for: today's, or its table as an earlier release read it."""
    try:
        problem = load_problem(args)
        problem.verify(proof)
        return problem
    except (InputError, eopt.CertificateError):
        with muted():
            rows = load_problem(Namespace(**vars(args) | {"as_released": True}))
        other_cells = rows, "an earlier release", "the file changed to read so today"
        for problem, release, options in [other_cells, *rows._earlier()]:
            with suppress(eopt.CertificateError):
                problem.verify(proof)
                warn(
                    f"the certificate is for the table as {release} read it, and is verified for "
                    f"that model; other commands pose the same problem only with {options}"
                )
                return problem
        raise


def _diagnose(
    args: Namespace, problem: Problem, plan: Plan, report: Report, status: Status
) -> Files:
    """Add the diagnostics to the summary, and draw the pictures that were asked for."""
    status.stage, files = "computing the diagnostics", Files()
    is_sheet = args.command == "design" and _wants_runs(args)
    report.add_diagnostics(plan, parsing.share(args.trade) if is_sheet else None)
    if args.plot:
        status.stage = "screening and drawing"
        files[args.plot] = picture_bytes(problem.plot(plan), args.plot)
    if args.report:
        status.stage = "drawing the report"
        files[args.report] = picture_bytes(problem.report(plan), args.report)
    return files


def _given(args: Namespace, *names: str) -> dict:
    """The options that were given, so that the others keep the library's defaults."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
