"""Try every mutant of the code that makes claims, a part at a time. See docs/development.md.

A part's quick tests are collected once, and run again in a fork for each mutant. The test that
killed each one is kept in build/mutants/PART.json, and goes first the next time.
"""

import argparse
import gc
import json
import mmap
import os
import resource
import signal
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol
from mutants import mutants

ROOT = Path(__file__).resolve().parents[2]
LISTED = ROOT / "tests/mutation/survivors.txt"

# The files to mutate, under eopt/, and the tests that must notice, under tests/. After a colon
# come the only functions of a file that make claims.
PARTS = {
    "checker": ("proof/checker", "proof/test_checker proof/test_checker_limits"),
    "removal": ("proof/removal_checker", "proof/test_removal_checker"),
    "judge": (
        "core/judge numerics/accurate "
        "core/constraints:capped,ranges,per,broken,charges,usable,ceiling,_limits,_sizes,_most_terms",
        "core/test_judge_edges core/test_judge_allowances",
    ),
    "rounding": ("numerics/rounding", "numerics/test_rounding screening/test_allowances"),
    "claims": ("design", "solver/test_claims core/test_judge_allowances"),
    "rules": (
        "screening/pilot screening/spectral screening/ellipsoid screening/slack",
        "screening/test_rules screening/test_allowances numerics/test_rounding",
    ),
    "chain": ("screening/rational screening/chain screening/screen", "screening/test_chain"),
    "exact": (
        "exact/spec:total,unit,K,fixed,value,bound,bound_from,_for_judge exact/bounds/bound "
        "exact/working:bound,reached exact/sheet:_judged,_sheet exact/constraints:most_runs "
        "exact/bounds/blocks:whole_block_bound,_whole_blocks exact/blocks:centred,marginal_prior",
        "exact/test_rated_bounds exact/test_block_bounds exact/test_optimal",
    ),
    "spaces": (
        "exact/bounds/maximum exact/bounds/branch exact/bounds/factors:component_factors "
        "exact/bounds/vertices exact/regions/coded:at,code,_fit exact/regions/products:_curves",
        "exact/test_space_bounds exact/test_component_bound exact/test_vertices",
    ),
    "complete": ("exact/search/complete:__init__,run,_branches,_children", "exact/test_complete"),
    "reference": ("reference/*", "reference/test_units reference/test_edges"),
}
HANG = 10  # a test may take this many times its usual processor time, and a second more
MEMORY = 4 * 2**30
FAILED, BROKEN = 1, 2  # a fork's exit codes: a test failed, or the mutant could not be tried


class Trial:
    """A pytest plugin. It learns which tests call each function, and then tries the mutants."""

    def __init__(self, mutants, killers, skipped):
        self.mutants, self.killers, self.skipped = mutants, killers, skipped
        self.callers, self.seconds, self.kills = defaultdict(set), {}, Counter()
        self.forked = False

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        called, start = set(), time.process_time()
        sys.settrace(lambda f, *_: called.add((f.f_globals.get("__name__"), f.f_code.co_qualname)))
        result = yield
        sys.settrace(None)
        self.seconds[item] = time.process_time() - start
        for function in called:
            self.callers[function].add(item)
        return result

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call):
        if self.forked and call.excinfo and not call.excinfo.errisinstance(pytest.skip.Exception):
            os._exit(FAILED)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self, session):
        result = yield
        gc.freeze()
        for mutant in [] if session.testsfailed else self.mutants:
            if mutant.name not in self.skipped:
                self.killers[mutant.name] = killer = self.killer(mutant)
                self.kills[mutant.function, killer] += 1
        return result

    def killer(self, mutant):
        """The test at which the mutant fails, hangs or crashes, or None."""

        def promise(test):
            kills = self.kills[mutant.function, test.nodeid]
            return test.nodeid == self.killers.get(mutant.name), (1 + kills) / self.seconds[test]

        tests = sorted(self.callers[mutant.module, mutant.function], key=promise, reverse=True)
        reached = memoryview(mmap.mmap(-1, 4)).cast("i")
        if not (child := os.fork()):
            try:
                self.forked = True
                resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
                mutant.plant()
                for reached[0], test in enumerate(tests):
                    signal.setitimer(signal.ITIMER_PROF, 1 + HANG * self.seconds[test])
                    runtestprotocol(test, log=False)
                os._exit(0)
            finally:
                os._exit(BROKEN)
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if code == BROKEN:
            raise RuntimeError(f"cannot try {mutant.name}")
        return tests[reached[0]].nodeid if code else None


def chosen(pattern, functions=None):
    paths = sorted(Path("eopt").glob(f"{pattern}.py"))
    found = [(m.function.rpartition(".")[2], m) for path in paths for m in mutants(path)]
    names = set(functions.split(",")) if functions else {name for name, _ in found}
    if not paths or not names <= {name for name, _ in found}:
        sys.exit(f"PARTS names something in {pattern} that is gone")
    return [mutant for name, mutant in found if name in names]


def try_part(part, listed, only_new):
    """Each of the part's mutants, with the test that kills it; None if the tests fail as it is."""
    sources, tests = map(str.split, PARTS[part])
    found = [mutant for source in sources for mutant in chosen(*source.split(":"))]
    store = Path(f"build/mutants/{part}.json")
    store.parent.mkdir(parents=True, exist_ok=True)
    killers = json.loads(store.read_text()) if store.exists() else {}
    skipped = {name for name in killers if only_new and (killers[name] or name in listed)}
    options = ["-qq", "--assert=plain", "-oaddopts=--import-mode=importlib", "-pno:faulthandler"]
    tests = [f"tests/{name}.py" for name in tests]
    failed = pytest.main([*options, *tests], plugins=[Trial(found, killers, skipped)])
    killers = {mutant.name: killers[mutant.name] for mutant in found if mutant.name in killers}
    store.write_text(json.dumps(killers, indent=0))
    return None if failed else killers


def read_listed():
    """Each known survivor's kind, from the nearest line `kind: reason` above it."""
    listed, kind = {}, None
    for line in LISTED.read_text(encoding="utf-8").splitlines():
        if "⟦" in line:
            listed[line.strip()] = kind
        elif line and not line.startswith("#"):
            kind = line.partition(":")[0]
    return listed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="parts at a time")
    parser.add_argument("--new", action="store_true", help="skip what was killed or is listed")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    os.chdir(ROOT)
    sys.path.insert(0, str(ROOT))
    os.environ.update(PYTEST_DISABLE_PLUGIN_AUTOLOAD="1", OMP_NUM_THREADS="1")
    parts, listed, survivors = args.parts or list(PARTS), read_listed(), set()
    with ProcessPoolExecutor(args.jobs) as pool:
        results = pool.map(partial(try_part, listed=listed, only_new=args.new), parts)
        for part, killers in zip(parts, results, strict=True):
            if killers is None:
                survivors.add(part)
                print(f"{part}: its tests must pass without a mutant")
                continue
            alive = [name for name, test in killers.items() if test is None]
            kinds = Counter(listed.get(name, "unexplained") for name in alive)
            counts = "".join(f", {n} {kind}" for kind, n in sorted(kinds.items()))
            print(f"{part}: {len(killers)} mutants, {len(killers) - len(alive)} killed{counts}")
            print(*(f"  {name}\n" for name in alive if name not in listed), sep="", flush=True)
            survivors.update(alive)
    for name in [] if args.parts else sorted(listed.keys() - survivors):
        print(f"listed in {LISTED.name}, but no longer a survivor: {name}")
    return int(bool(survivors - listed.keys()))


if __name__ == "__main__":
    sys.exit(main())
