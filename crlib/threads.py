"""Holds the linear algebra to one thread."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """The matrices are too small to gain from threaded BLAS, whose sums vary with the threads."""
    return _controller().limit(limits=1)
