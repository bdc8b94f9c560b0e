"""The one level of parallel work. The linear algebra beneath it is held to a single thread."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock
from typing import Any

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

#: Like `map`. Results come in order, so that sums do not depend on the number of cores.
Each = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
_lock, _controller = Lock(), cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are too small to gain from threaded BLAS, whose sums vary with the threads.

    The limit is the whole process's, and only the thread that set it can lift it. So of calls that
    overlap, the first sets and lifts it, and the others leave it alone.
    """
    with ExitStack() as stack:
        if _lock.acquire(blocking=False):
            stack.callback(_lock.release)
            stack.enter_context(_controller().limit(limits=1))
        yield


@contextmanager
def cores(workers: int | None) -> Iterator[Each]:
    """By default all that the process may use."""
    workers = workers or cpu_count()
    with one_thread(), ThreadPoolExecutor(workers) as pool:
        yield pool.map if workers > 1 else map
