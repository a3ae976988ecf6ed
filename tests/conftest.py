"""Settings of the whole test run. The fixtures spare other packages' slow set-up, never ours."""

import gc
from copy import deepcopy
from functools import cache

import pandapower as pp
import pytest


@pytest.fixture(scope="session", autouse=True)
def simbench_is_read_once():
    """Reading any of its grids takes four seconds."""
    import simbench

    read = cache(simbench.get_simbench_net)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simbench, "get_simbench_net", lambda code: deepcopy(read(code)))
        yield


@pytest.fixture(scope="session", autouse=True)
def empty_tables_are_built_once():
    """pandapower builds a hundred of them for each new net, and again for each that it reads."""
    build = getattr(pp.pandapowerNet, "create_dataframes", None)  # older releases lack it

    @cache
    def empty_table(dtypes):
        return build({"table": dict(dtypes)})["table"].copy()

    def copy_tables(structure):
        for name, columns in structure.items():
            if isinstance(columns, dict):
                structure[name] = empty_table(tuple(columns.items())).copy()
        return structure

    with pytest.MonkeyPatch.context() as patch:
        if build is not None:
            patch.setattr(pp.pandapowerNet, "create_dataframes", staticmethod(copy_tables))
        yield


def pytest_collection_finish():
    """pandas makes many short-lived objects, and each collection would walk all imported code."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
