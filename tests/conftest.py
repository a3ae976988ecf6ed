"""Settings of the whole test run."""

import gc
from collections import Counter
from copy import deepcopy
from functools import cache

import pytest


@pytest.fixture(scope="session", autouse=True)
def simbench_is_read_once():
    """Reading any of its grids takes four seconds."""
    import simbench

    read = cache(simbench.get_simbench_net)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simbench, "get_simbench_net", lambda code: deepcopy(read(code)))
        yield


def pytest_addoption(parser):
    parser.addoption("--all-cases", action="store_true", help="of the tests marked as sampled")


def pytest_collection_modifyitems(config, items):
    """Of a slow test with many like cases, keep the first and the last of every four."""
    seen = Counter()
    kept = []
    left_out = []
    for item in items:
        place = seen[item.function] % 4
        seen[item.function] += 1
        sampled = item.get_closest_marker("sampled") and not config.getoption("all_cases")
        (left_out if sampled and place in (1, 2) else kept).append(item)
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept


def pytest_collection_finish():
    """pandas makes many short-lived objects, and each collection would walk all imported code."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
