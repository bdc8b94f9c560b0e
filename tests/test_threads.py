from concurrent.futures import ThreadPoolExecutor
from threading import Event

from threadpoolctl import threadpool_info, threadpool_limits

import crlib
from crlib.api import fitting


def test_fits_that_overlap_hold_blas_to_one_thread_and_then_restore_it(table, monkeypatch):
    """The first to start is the first to end, which is the order that nested limits get wrong."""
    pooled, inside, leave = fitting.ESTIMATORS["pooled"], [Event(), Event()], [Event(), Event()]

    def held(sample, families, level, given):
        inside[given["seed"]].set()
        leave[given["seed"]].wait(120)
        return pooled(sample, families, level, given)

    def threads():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    monkeypatch.setitem(fitting.ESTIMATORS, "pooled", held)
    with ThreadPoolExecutor(1) as pool:  # a thread that lived on would keep control of the limit
        usual = pool.submit(threadpool_limits, 2, "blas").result()
    with usual, ThreadPoolExecutor(2) as pool:
        fits = []
        for seed in (0, 1):
            fits.append(pool.submit(crlib.fit, table, method="pooled", bootstrap=0, seed=seed))
            inside[seed].wait(120)
        during = threads()
        for event, fit in zip(leave, fits):
            event.set()
            fit.result()
        assert (during, threads()) == ({1}, {2})
