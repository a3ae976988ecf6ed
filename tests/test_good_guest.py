"""Calls leave the user's process as they found it."""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandapower_flexagg as fa
from pandapower_flexagg.core.quiet import ignore_warnings

# In a process of its own, like a slim container's: without psutil and pgrep.
SCRIPT = """
import sys
sys.modules["psutil"] = None
import logging, multiprocessing, os, random, signal, threading, warnings
import matplotlib, numpy, pandapower, pandas, tqdm
import pandapower_flexagg as fa
from pandapower_flexagg.cli import main

def state():
    root = logging.getLogger()
    return {
        "start method": multiprocessing.get_start_method(allow_none=True),
        "children": multiprocessing.active_children(),
        "threads": threading.enumerate(),
        "environment": (dict(os.environ), os.getcwd()),
        "logging": (root.level, list(root.handlers), logging.root.manager.disable),
        "warnings": (list(warnings.filters), warnings.showwarning),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "random": (random.getstate(), numpy.random.get_state()[1].tolist()),
        "numpy": (numpy.geterr(), numpy.get_printoptions()),
        "pandas": pandas.get_option("mode.chained_assignment"),
        "matplotlib": dict(matplotlib.rcParams),
        "tqdm": (hasattr(tqdm.tqdm, "_lock"), tqdm.tqdm.monitor_interval),
    }

matplotlib.use("svg")
before = state()
net, profiles = fa.examples.example1()
flex = fa.aggregate(net, profiles, progress=True)
fa.stress_test(net, flex, sequences=1)
def die(low, high):
    os._exit(9)
good, dead = fa.aggregate_many([(net, profiles), (net, profiles, {"objective": die})], workers=1)
pandapower.to_excel(net, "net.xlsx")
status = main(["aggregate", "net.xlsx", "--out", "band"])
changed = [name for name, value in state().items() if value != before[name]]
print(round(good.value, 4), type(dead).__name__, status, changed)
"""


def test_no_global_state_changes_and_no_tool_is_needed(tmp_path):
    env = os.environ | {"PYTHONPATH": str(Path(fa.__path__[0]).parent), "PATH": str(tmp_path)}
    command = [sys.executable, "-c", SCRIPT]
    run = subprocess.run(
        command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=600
    )
    assert run.stdout.splitlines()[-1:] == ["0.9 SolverError 0 []"], run.stderr
    assert "Traceback" not in run.stderr and "leaked" not in run.stderr


def test_only_this_threads_warnings_are_ignored(recwarn):
    with ignore_warnings(), ThreadPoolExecutor(1) as pool:
        warnings.warn("mine", stacklevel=1)
        pool.submit(warnings.warn, "another thread's").result()
    with ignore_warnings("(a)"):
        warnings.warn("(a) begins so", stacklevel=1)
        warnings.warn("ends in (a)", stacklevel=1)
        pickle.dumps(warnings.filters)
    warnings.warn("later", stacklevel=1)
    assert [str(each.message) for each in recwarn] == ["another thread's", "ends in (a)", "later"]


def test_blocks_may_end_in_any_order():
    before = list(warnings.filters)
    entered = threading.Event()
    left = threading.Event()

    def outlast():
        with ignore_warnings():
            entered.set()
            left.wait()
            warnings.warn("still ignored", stacklevel=1)

    with ThreadPoolExecutor(1) as pool:
        with ignore_warnings():
            other = pool.submit(outlast)
            entered.wait()
        left.set()
        other.result()
    assert warnings.filters == before


def test_a_filter_that_someone_copied_ends_with_its_block(recwarn):
    with ignore_warnings():
        copied = list(warnings.filters)
    warnings.filters[:] = copied
    warnings.warn("seen", stacklevel=1)
    assert len(recwarn) == 1
