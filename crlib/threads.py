"""Holds the linear algebra to one thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are too small to gain from threaded BLAS, whose sums vary with the threads."""
    with _controller().limit(limits=1):
        yield
