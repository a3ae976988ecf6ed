import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pandapower as pp
import pytest

import pandapower_flexagg as fa
from benchmarks.cases import fresh
from pandapower_flexagg.batch import executors
from pandapower_flexagg.cli import main
from tests.batch.samples import site

EMPTY = re.compile(r'"index": ?\[\]')


def snapshot():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.fixture
def threads(monkeypatch):
    """Threads start more quickly than processes."""

    class Threads(ThreadPoolExecutor):
        close = ThreadPoolExecutor.shutdown

    monkeypatch.setattr(executors, "LocalProcesses", lambda count: Threads(1))


@pytest.fixture
def quick_files(monkeypatch, quick_nets):
    """Drawing takes longer than these tests' programs."""
    figure = SimpleNamespace(savefig=lambda path, **_: path.touch())
    for result in fa.Flexibility, fa.Dispatch, fa.Comparison:
        monkeypatch.setattr(result, "plot", lambda _: SimpleNamespace(figure=figure))


@pytest.fixture
def quick_nets(monkeypatch):
    """So does reading pandapower's ninety empty tables."""
    parse = pp.from_json_string

    def without_empty_tables(text, **options):
        document = json.loads(text)
        content = document["_object"]
        document["_object"] = {k: v for k, v in content.items() if not EMPTY.search(str(v))}
        empty = fresh(pp.create_empty_network)
        return parse(json.dumps(document), empty_dict_like_object=empty, **options)

    monkeypatch.setattr(pp, "from_json_string", without_empty_tables)


@pytest.fixture(scope="session")
def net_json():
    """The site of the batch tests, with its load and roof at the end of a lossy line."""
    net = site()
    end = pp.create_bus(net, 20.0)
    pp.create_line(net, 0, end, 10.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    net.load["bus"] = net.sgen["bus"] = end
    return pp.to_json(net)


@pytest.fixture
def flexagg(tmp_path, monkeypatch, capsys, net_json):
    """Run a command in a folder with net.json and sun.csv; return status, output and errors."""
    monkeypatch.chdir(tmp_path)
    Path("net.json").write_text(net_json)
    Path("sun.csv").write_text(
        "time,sgen.Roof.p_mw\n2026-06-01 22:00,0.5\n2026-06-01 23:00,0\n2026-06-02 00:00,2\n"
    )

    def run(command):
        try:
            status = main(command.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
