"""Run mutmut over the code that makes claims, one part at a time. See docs/development.md.

Each part is copied to build/mutants/PART and faces only its own quick tests. mutmut keeps its
verdicts there, and tries again only what a change in the source or the tests may have altered.
"""

import argparse
import ast
import json
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[2]
LABELS = Path(__file__).with_name("survivors.txt")

# The files to mutate, and the tests that must notice.
PARTS = {
    "checker": ("eopt/proof/checker.py", "tests/proof/test_checker.py"),
    "rounding": ("eopt/numerics/rounding.py", "tests/numerics/test_rounding.py"),
    "rules": (
        "eopt/screening/pilot.py eopt/screening/spectral.py eopt/screening/ellipsoid.py "
        "eopt/screening/slack.py",
        "tests/screening/test_rules.py",
    ),
    "chain": (
        "eopt/screening/rational.py eopt/screening/chain.py eopt/screening/screen.py",
        "tests/screening/test_chain.py",
    ),
    "judge": ("eopt/core/judge.py eopt/numerics/accurate.py", "tests/core/test_judge_edges.py"),
    "claims": ("eopt/design.py", "tests/solver/test_claims.py"),
    "exact": ("eopt/exact/design.py eopt/exact/distinct.py", "tests/exact/test_exact_bound.py"),
    "reference": ("eopt/reference/*", "tests/reference/test_units.py"),
}

SETTINGS = {
    "source_paths": ["eopt"],
    "also_copy": ["reproduce"],
    "pytest_add_cli_args": ["--tb=no", "--assert=plain", "-p", "no:cacheprovider"],
    # Messages make no claim, and `x = None` only crashes, which would flatter the score.
    "disable_mutation_types": ["string.wrap", "string.lower", "string.upper", "assignment"],
    "do_not_mutate_patterns": [r"^\s*raise "],
    "timeout_multiplier": 4.0,
    "timeout_constant": 10.0,  # so that a busy machine does not pass for a hang
    "track_dependencies": False,
    "use_git_change_detection": False,
}
# pytest starts anew for each mutant, which is most of the cost. These plugins are not needed.
UNUSED = (
    "doctest faulthandler junitxml legacypath logging pastebin setuponly setupplan stepwise "
    "subtests threadexception unittest unraisableexception"
)


def mutate(folder, sources, tests, jobs):
    for name in ("eopt", "reproduce", "tests"):
        shutil.rmtree(folder / name, ignore_errors=True)
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    settings = SETTINGS | {"only_mutate": sources, "pytest_add_cli_args_test_selection": tests}
    lines = ["[tool.mutmut]", *(f"{key} = {json.dumps(value)}" for key, value in settings.items())]
    lines += ["[tool.pytest.ini_options]", 'pythonpath = [".", "tests/support"]']
    (folder / "pyproject.toml").write_text("\n".join(lines))
    quick = {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OMP_NUM_THREADS": "1", "PYTHONPATH": ""}
    quick["PYTEST_ADDOPTS"] = " ".join(f"-p no:{plugin}" for plugin in UNUSED.split())
    command = [sys.executable, "-m", "mutmut", "run", f"--max-children={jobs}"]
    with open(folder / "log", "w") as log:
        if subprocess.call(command, cwd=folder, env=os.environ | quick, stdout=log, stderr=log):
            sys.exit(f"mutmut failed; see {log.name}")


def outcomes(folder, sources):
    """Each mutant's exit code, with its function and the text that it changed."""
    for path in sorted(path for source in sources for path in (folder / "mutants").glob(source)):
        if path.suffix != ".py":
            continue
        lines = path.read_text(encoding="utf-8").splitlines()
        bodies = {
            node.name: "\n".join(lines[node.lineno - 1 : node.end_lineno]).replace(node.name, "")
            for node in ast.walk(ast.parse("\n".join(lines)))
            if isinstance(node, ast.FunctionDef)
        }
        codes = json.loads(path.with_suffix(".py.meta").read_text())["exit_code_by_key"]
        for key, code in codes.items():
            name = key.rpartition(".")[2]
            function = name.partition("__mutmut_")[0]
            change = difference(bodies[f"{function}__mutmut_orig"], bodies[name])
            yield code, f"{path.stem}.{function[2:].replace('ǁ', '.')}  {change}"


def difference(old, new):
    """The one change between two texts, as `before⟦old→new⟧after`."""
    old, new = (re.findall(r"\w+|.", " ".join(text.split())) for text in (old, new))
    start = len(os.path.commonprefix([old, new]))
    end = len(os.path.commonprefix([old[start:][::-1], new[start:][::-1]]))
    removed, added = ("".join(words[start : len(words) - end]) for words in (old, new))
    before, after = "".join(old[:start][-12:]), "".join(old[len(old) - end :][:8])
    return f"{before}⟦{removed}→{added}⟧{after}".strip()


def read_labels():
    """Each known survivor's kind, from the nearest line `kind: reason` above it."""
    labels, kind = {}, None
    for line in LABELS.read_text(encoding="utf-8").splitlines():
        if "⟦" in line:
            labels[line.strip()] = kind
        elif line and not line.startswith("#"):
            kind = line.partition(":")[0]
    return labels


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    labels, survivors = read_labels(), set()
    for part in arguments.parts or PARTS:
        folder, (sources, tests) = ROOT / "build/mutants" / part, map(str.split, PARTS[part])
        mutate(folder, sources, tests, arguments.jobs)
        counts = Counter()
        for code, mutant in outcomes(folder, sources):
            if re.search("strict=⟦|⟦strict=", mutant):  # of zip, on lists of equal length
                continue
            # 1 is a failed test, and a negative code a crash or a hang. The rest prove nothing.
            if code == 1 or (code or 0) < 0:
                counts["killed" if code == 1 else "hung or crashed"] += 1
                continue
            survivors.add(mutant)
            counts[labels.get(mutant, "unexplained")] += 1
            if mutant not in labels:
                print(f"  {mutant}")
        print(f"{part}: {counts.total()} mutants,", *(f"{n} {k}" for k, n in counts.most_common()))
    if not arguments.parts:
        for mutant in sorted(labels.keys() - survivors):
            print(f"listed in {LABELS.name}, but no longer a survivor: {mutant}")
    return int(bool(survivors - labels.keys()))


if __name__ == "__main__":
    sys.exit(main())
