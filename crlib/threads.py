"""The one level of parallel work. The linear algebra beneath it is held to a single thread."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

#: Like `map`. Results come in order, so that sums do not depend on the number of cores.
Each = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
#: The limit is the process's, so the first call to enter sets it and the last to leave lifts it.
_lock, _limits = Lock(), list[Any]()
_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are too small to gain from threaded BLAS, whose sums vary with the threads."""
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if first := _limits.pop():
                first.restore_original_limits()


@contextmanager
def cores(workers: int | None) -> Iterator[Each]:
    """By default all that the process may use."""
    workers = workers or cpu_count()
    with one_thread(), ThreadPoolExecutor(workers) as pool:
        yield pool.map if workers > 1 else map
