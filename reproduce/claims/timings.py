"""Section 3 on time and memory. Our times are quoted from the benchmark's stored results."""

from collections.abc import Iterator

from reproduce.claims.claim import NOT_TESTABLE, TIMING, Claim, Quoted
from reproduce.experiments.results import Results

UNMEASURED = "not measured"
HOW = "The paper's are for MATLAB on another computer. `python -m reproduce benchmark` times ours."
TABLE = "see [the table](#does-deletion-pay)"
HOW_MEMORY = "`python -m reproduce benchmark` tests it, if eopt's `sedumi` extra is installed."
CAVEAT = (
    "This is a port and not the authors' software, and we do not know which form CVX gave theirs. "
    "Our 4 GB is a hard limit, with no swapping, so the largest n that fits need not be theirs."
)


def claims(r: Results) -> Iterator[Claim]:
    yield Claim(
        "memory",
        "SDP solvers work with n × n matrices, so 4 GB limits n to about 10000: 14701 and 11323 "
        "points do not fit",
        "SeDuMi through CVX",
        "{summary}",
        r.timings.get("memory_verdict", NOT_TESTABLE),
        "{growth} {form} " + CAVEAT if "summary" in r.timings else HOW_MEMORY,
        {
            "summary": Quoted(r.timings.get("summary", UNMEASURED)),
            **{name: Quoted(r.timings.get(name, "")) for name in ("growth", "form")},
        },
    )
    setting = Quoted(r.timings.get("setting", HOW))
    for name, statement, paper in [
        ("random", "random pilot, deletion, final solve", "5 min, 3.3 min, under 10 s"),
        ("coarse", "coarse pilot, deletion, final solve", "under 3 s, 3.5 min, under 2 s"),
        ("elfving", "the Elfving method", "over 2 h"),
        ("interaction", "the interaction model on 9593 points", "40 min"),
    ]:
        yield Claim(
            f"time-{name}",
            f"Time: {statement}",
            paper,
            "{times}",
            NOT_TESTABLE,
            "{setting}",
            {"times": Quoted(r.timings.get(name, UNMEASURED)), "setting": setting},
        )
    yield Claim(
        "deletion-pays",
        "Time: pilot, deletion and final solve, against one SDP on all the points",
        "not compared: the whole SDP did not fit in memory",
        "{where}",
        TIMING,
        "The authors delete points to fit the problem in memory, and claim no such gain in time. "
        "The benchmark times both sides on one computer.",
        {
            "where": Quoted(TABLE if "answer" in r.timings else UNMEASURED),
            **{name: Quoted(r.timings.get(name, "")) for name in ("headline", "answer", "figure")},
        },
    )
