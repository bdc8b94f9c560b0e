import gc
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from crlib.sweeping.notebook import declared_parameters, essence

CODE = "n = 1\n" * 1000
CELL = {"source": CODE, "metadata": {"tags": ["parameters"]}}


@pytest.mark.parametrize(
    ("read", "source"),
    [(essence, CODE), (declared_parameters, json.dumps({"cells": [CELL]}))],
    ids=["a module", "a notebook"],
)
def test_threads_can_read_code_side_by_side(read, source):
    """A garbage collection can hand over to another thread in the middle of a parse."""

    def hand_over(*_):
        time.sleep(1e-4)

    def at_depth(depth):
        return at_depth(depth - 1) if depth else read(source)

    gc.callbacks.append(hand_over)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(at_depth, range(4))) == [read(source)] * 4
    finally:
        gc.callbacks.remove(hand_over)
