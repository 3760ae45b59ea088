"""Hold BLAS to one thread, except in the largest products and factorisations.

NumPy and SciPy each bring a pool of threads that spin while idle. When calls alternate between
them, the two pools get in each other's way: at m = 45, two threads took twice as long as one.

A limit may hold for the process or for one thread, and threadpoolctl 3.8 lets only the thread that
set it lift it. So each caller lowers just the counts that it finds above one, and restores those
itself. However calls overlap, none restores a count of one that another has set.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

THREADED = 1.5e8  # flops; about 5 ms

_lock = threading.Lock()
_own = threading.local()  # .lowered: each library that this thread holds, with its earlier count


@contextmanager
def one_thread() -> Iterator[None]:
    outer = getattr(_own, "lowered", [])
    with ExitStack() as stack:
        stack.callback(setattr, _own, "lowered", outer)
        with _lock:
            counts = [(each, each.lib_controllers[0].num_threads or 1) for each in _libraries()]
            _own.lowered = [(each, count) for each, count in counts if count > 1] or outer
            for library, _ in _own.lowered:
                stack.enter_context(library.limit(limits=1))
        yield


def threads_for(flops: float) -> AbstractContextManager[None]:
    """Lift `one_thread` for a stretch of calls to one library, if there is enough work to share."""
    return _callers_threads() if flops >= THREADED else nullcontext()


@contextmanager
def _callers_threads() -> Iterator[None]:
    with ExitStack() as stack:
        for library, count in getattr(_own, "lowered", []):
            stack.enter_context(library.limit(limits=count))
        yield


@cache
def _libraries() -> list[ThreadpoolController]:
    blas = ThreadpoolController().select(user_api="blas")
    return [blas.select(filepath=library.filepath) for library in blas.lib_controllers]
