"""Start each job in a fresh process, forked from one that has done the common imports.

Those imports would otherwise take longer than most jobs. BLAS reads its thread count as it loads,
so there is one such parent for each count, and one more for an earlier release of eopt.
"""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import reproduce
from reproduce.benchmark import worker
from reproduce.benchmark.worker import Event

THREAD_VARIABLES = [
    *(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")),
    "VECLIB_MAXIMUM_THREADS",
]
Launch = Callable[[Event], Iterator[Event]]


@contextmanager
def launcher() -> Iterator[Launch]:
    """A function from a job to its events. The job pauses after each, until the next is asked for.

    The job's `threads` is None for the default. Its `eopt` is the folder of the package to import.
    """
    with ExitStack() as stack:
        parent = cache(lambda *key: stack.enter_context(_parent(*key)))

        def launch(job: Event) -> Iterator[Event]:
            process = parent(job["threads"], job["eopt"])
            print(json.dumps(job), file=process.stdin, flush=True)
            for line in process.stdout or ():
                if (event := json.loads(line)) is None:
                    return
                yield event
                if "stop" not in event:
                    print(file=process.stdin, flush=True)
            parent.cache_clear()
            yield {"stop": "failed", "note": "the launcher ended"}

        yield launch


@contextmanager
def _parent(threads: int | None, package: str) -> Iterator["subprocess.Popen[str]"]:
    env = {name: value for name, value in os.environ.items() if name not in THREAD_VARIABLES}
    if threads:
        env |= dict.fromkeys(THREAD_VARIABLES, str(threads))
    command, pipe = [sys.executable, "-P", "-m", "reproduce.benchmark.launcher"], subprocess.PIPE
    with tempfile.TemporaryDirectory() as home:
        # The worker gets that eopt with this very benchmark, whatever else is installed.
        Path(home, "eopt").symlink_to(package)
        Path(home, "reproduce").symlink_to(Path(reproduce.__file__).resolve().parent)
        env["PYTHONPATH"] = os.pathsep.join(filter(None, [home, env.get("PYTHONPATH")]))
        with subprocess.Popen(command, env=env, stdin=pipe, stdout=pipe, text=True) as process:
            try:
                yield process
            finally:
                process.terminate()


def serve() -> None:
    """For each job on stdin, print its events, and then null."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit())
    for line in filter(str.strip, sys.stdin):  # a job that was killed may leave an empty line
        if stop := _fork(json.loads(line)):
            print(json.dumps(stop))
        print("null", flush=True)


def _fork(job: Event) -> Event | None:
    """Run the job, and say what stopped it if it did not end by itself."""
    with tempfile.TemporaryFile("w+", errors="replace") as errors:

        def work() -> None:
            os.dup2(errors.fileno(), 2)
            worker.main(job)

        child = multiprocessing.get_context("fork").Process(target=work)
        child.start()
        try:
            child.join(job["timeout"])
            status = child.exitcode
        finally:
            child.kill()
            child.join()
        errors.seek(0)
        last = errors.read().strip().rpartition("\n")[2][:200]
    if status is None:
        return {"stop": "failed", "note": "hung outside the timed run"}
    if status == -signal.SIGALRM:
        return {"stop": "time cap"}
    stop = "memory cap" if "memory" in last.lower() else "failed"
    return {"stop": stop, "note": last or f"exit status {status}"} if status else None


if __name__ == "__main__":
    serve()
