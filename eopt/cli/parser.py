"""The command's arguments and help. Imports nothing slow."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from eopt import __version__
from eopt.errors import InputError

_EXAMPLES = {
    "design": """\
  eopt design --factor temp=300:400 --factor time=3:7 --factor catalyst=A,B,C \\
      --where "temp + 20*time <= 500" --model quadratic --runs 20 --out plan.csv --report plan.pdf
  eopt design --factor variety=A,B,C,D,E,F,G --model linear --runs 21 --blocks 7
  eopt design candidates.csv --model quadratic --out design.csv
  eopt design --mixture a,b,c --lattice 6 --model quadratic --runs 12
  eopt design regressors.npy --certificate proof.json""",
    "check": """\
  eopt check my-plan.csv --model quadratic
  eopt check my-plan.csv --candidates candidates.csv --model quadratic""",
    "screen": '  eopt screen candidates.xlsx --model "x1 + x2 + I(x1**2)" --out kept.csv',
    "verify": "  eopt verify proof.json regressors.npy",
}
_EXIT_CODES = """\
exit codes:
  0 success, 1 failure, 2 bad input, 3 not converged, 4 certificate rejected, 130 interrupted"""
_CANDIDATES = "a table of possible trials (.csv, .tsv, .xlsx), or regressors (.npy)"
_MANY: dict[str, Any] = {"action": "append", "default": []}  # an option that may be repeated
_MAY_START_WITH_MINUS = ("--where", "--model", "--costs", "--factor", "--limit")


class _Once(argparse.Action):
    """Store a value, and refuse a second one, which would silently replace it."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        if option_string and getattr(namespace, self.dest) is not self.default:
            parser.error(f"{option_string} is given twice")
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, examples: str, **options: Any) -> None:
        super().__init__(
            epilog=f"examples:\n{examples}\n\n{_EXIT_CODES}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            **options,
        )
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    joined: list[str] = []
    for word in argv:
        is_value = word.startswith("-") and not word.startswith("--")
        if is_value and joined and joined[-1] in _MAY_START_WITH_MINUS:
            joined[-1] += f"={word}"  # argparse would take "-1 + x" for an option
        else:
            joined.append(word)
    parser = build_parser()
    args, extra = parser.parse_known_args(joined or ["--help"])
    # argparse gives up on an optional positional once it has met an option.
    if args.command == "verify" and args.candidates is None and extra and extra[0][:1] != "-":
        args.candidates = extra.pop(0)
    if extra:
        raise InputError(f"unexpected {' '.join(extra)} (see eopt {args.command} --help)")
    return args


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        "\n".join(_EXAMPLES.values()),
        prog="eopt",
        description="E-optimal experimental designs, from factors or a table to a run sheet.",
    )
    parser.add_argument("--version", action="version", version=f"eopt {__version__}")
    # So that every command can ask for these, though only some take them.
    parser.set_defaults(per=[], limit=[], made=[], plan=None, as_released=False)
    parser.set_defaults(out=None, core=None, plot=None, report=None, certificate=None, force=False)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, files: str, summary: str) -> argparse.ArgumentParser:
        usage = f"eopt {name} {files} [options]"
        texts: dict[str, Any] = {"usage": usage, "help": summary, "description": summary}
        return commands.add_parser(name, examples=_EXAMPLES[name], prog=f"eopt {name}", **texts)

    design = command("design", "[CANDIDATES]", "Find the best weights, or the best N runs.")
    design.add_argument("candidates", nargs="?", metavar="CANDIDATES", help=_CANDIDATES)
    _problem_options(design)
    add = design.add_argument_group("run sheet").add_argument
    add("--runs", type=int, metavar="N", help="list N new runs in random order, not weights")
    add("--no-repeats", action="store_true", help="use each candidate at most once")
    add("--made", metavar="FILE", help="runs already made; repeat for more files", **_MANY)
    add("--seed", type=int, metavar="N", help="for the search and the order (default 0)")
    add("--effort", type=float, metavar="X", help="search X times as long (default 1)")
    add("--trade", metavar="SHARE", help="give up this much of λ1, as 5%%, for the determinant")
    _rule_options(design)
    add = design.add_argument_group("stopping").add_argument
    add("--tol", type=float, metavar="GAP", help="for weights, the relative gap (default 1e-7)")
    add("--time-limit", type=float, metavar="SECONDS", help="then return the best design so far")
    _file_options(design, "design")

    check = command("check", "PLAN", "Judge a plan against the best design in the region.")
    check.add_argument("plan", metavar="PLAN", help="a table of runs, or of trials and weights")
    check.add_argument("--candidates", metavar="FILE", help=_CANDIDATES)
    check.add_argument("--weights", metavar="COLUMN", help="the plan's weights or counts")
    _problem_options(check)
    _rule_options(check)
    _file_options(check, "check")

    screen = command("screen", "[CANDIDATES]", "Remove candidates that no optimal design uses.")
    screen.add_argument("candidates", nargs="?", metavar="CANDIDATES", help=_CANDIDATES)
    rules = "best", "paper"
    screen.add_argument("--rule", choices=rules, default="best", help="paper: Theorem 1 alone")
    _problem_options(screen)
    _file_options(screen, "screen")

    verify = command("verify", "PROOF [CANDIDATES]", "Check a certificate in exact arithmetic.")
    verify.add_argument("proof", metavar="PROOF", help="a file that --certificate wrote")
    verify.add_argument("candidates", nargs="?", metavar="CANDIDATES", help=_CANDIDATES)
    _problem_options(verify)
    _file_options(verify, "verify")
    return parser


def _problem_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("candidates").add_argument
    add("--factor", metavar="NAME=LEVELS", help="LOW:HIGH, LOW:HIGH:COUNT, or a,b,c", **_MANY)
    add("--mixture", metavar="NAMES", help="components that sum to 1; see --factor", **_MANY)
    add("--lattice", type=int, metavar="N", help="all blends in steps of 1/N")
    add("--where", metavar="CONDITION", help='a constraint, such as "x + 2*y <= 5"', **_MANY)
    add("--columns", metavar="NAMES", help="the factors; other columns are carried along", **_MANY)
    add("--ignore", metavar="NAMES", help="columns that are only carried along", **_MANY)
    add("--categorical", metavar="NAMES", help="factors whose numbers are only labels", **_MANY)
    add("--drop-incomplete", action="store_true", help="leave out rows with a missing value")
    add("--information", action="store_true", help="the .npy file holds n matrices H(x)")
    add = parser.add_argument_group("model").add_argument
    add("--model", help='linear, interactions, quadratic, or a formula such as "x + y + x^2"')
    add("--raw-units", action="store_true", help="keep the factors' own units, with no warning")
    add("--coded", action="store_true", help="code a formula's factors as a named model does")
    add("--prior", metavar="FILE", help="information already held: a table, or .npy")
    add("--costs", metavar="COST", help="a column or an expression; a .npy file for regressors")
    add("--subsystem", metavar="NAMES", help="the terms that matter, or K as .npy", **_MANY)


def _rule_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("blocks and limits").add_argument
    add("--blocks", metavar="N|SIZES", help="the number of blocks, or their sizes, as 4,4,3")
    add("--per", metavar="NAME=N", help="N runs at each level of a column", **_MANY)
    add("--limit", metavar="CONDITION", help='as "sum(x == 1) <= 5" or "mean(x) <= 2"', **_MANY)
    add("--budget", type=float, metavar="AMOUNT", help="with --costs: as many runs as it buys")


def _file_options(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument_group("reading tables").add_argument
    add("--sheet", metavar="NAME", help="the sheet that holds the candidates")
    if command in ("design", "check"):
        add("--runs-sheet", metavar="NAME", help="the sheet that holds the plan or the runs made")
    add("--encoding", metavar="NAME", help="of text that is not UTF-8 or UTF-16, such as cp1251")
    add("--decimal", choices=(".", ","), metavar="MARK", help='"." or ",", to settle 1,234')
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the result as JSON")
    add("--quiet", action="store_true", help="show no progress")
    if command in ("design", "screen"):
        add("--out", metavar="FILE", help="write the resulting table (.csv, .tsv, .xlsx)")
        add("--force", action="store_true", help="replace a table with added columns; keep a copy")
        add("--certificate", metavar="FILE", help="write a proof of the bounds or removal (JSON)")
    if command == "screen":
        add("--core", metavar="FILE", help="write the few that carry nearly all the weight")
    if command in ("design", "check"):
        add("--plot", metavar="FILE", help="draw the design on the region (.png, .pdf, .svg)")
        add("--report", metavar="FILE", help="draw a page on precision, power and variance")
