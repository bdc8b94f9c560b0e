from concurrent.futures import ThreadPoolExecutor
from threading import Event, local

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import crlib


def test_fits_that_overlap_hold_blas_to_one_thread_and_then_restore_it(table, monkeypatch):
    """The first to start is the first to end, which is the order that nested limits get wrong."""
    cholesky, own = np.linalg.cholesky, local()
    inside, leave = [Event(), Event()], [Event(), Event()]

    def held(matrix):
        inside[own.number].set()
        leave[own.number].wait(120)
        return cholesky(matrix)

    def fit(number):
        own.number = number
        return crlib.fit(table[:1000], copula="clayton", diagnostics=False, workers=1)

    def threads():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    monkeypatch.setattr(np.linalg, "cholesky", held)
    with ThreadPoolExecutor(1) as pool:  # a thread that lived on would keep control of the limit
        usual = pool.submit(threadpool_limits, 2, "blas").result()
    with usual, ThreadPoolExecutor(2) as pool:
        fits = []
        for number in (0, 1):
            fits.append(pool.submit(fit, number))
            assert inside[number].wait(120)
        during = threads()
        for event, running in zip(leave, fits):
            event.set()
            running.result()
        assert (during, threads()) == ({1}, {2})
