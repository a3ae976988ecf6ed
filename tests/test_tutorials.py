"""The notebooks run, and are committed with their pictures and nothing else."""

import os
import re
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

from tests.test_docs import broken_links

FOLDER = Path(__file__).parent.parent / "tutorials"
NAMES = [
    "01_your_own_grid",
    "02_why_multistage",
    "03_methods_and_networks",
    "04_simbench_day",
    "05_what_limits_me",
    "06_what_reliability_costs",
    "07_cars_and_heat_pumps",
    "08_relieve_a_transmission_line",
    "09_a_trading_day",
    "10_curves_and_outages",
]
MACHINE_PATH = re.compile(r"site-packages|/(home|Users|tmp|work|usr)/|[A-Z]:\\")
PROGRESS_BAR = re.compile(r"\r|it/s|s/it")
# Pictures are only counted, so they can be coarse, and need no second drawing to be cropped.
QUICK_PICTURES = "%config InlineBackend.print_figure_kwargs = {'bbox_inches': None, 'dpi': 30}"

each_notebook = pytest.mark.parametrize("name", NAMES)


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def cells_that_print(notebook):
    return [
        cell.id
        for cell in code_cells(notebook)
        if any(output.get("name") == "stdout" for output in cell.outputs)
    ]


def test_every_notebook_is_listed():
    assert sorted(path.stem for path in FOLDER.glob("*.ipynb")) == NAMES


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One for all notebooks, as importing pandapower takes longer than most of them."""
    # With no folders to search, "python3" can only be this interpreter's own kernel.
    manager = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    manager.client_class = "jupyter_client.asynchronous.AsyncKernelClient"
    assert manager.kernel_spec.argv[0] in (sys.executable, "python")
    folder = tmp_path_factory.mktemp("notebooks")
    env = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    manager.start_kernel(cwd=folder, env=env | {"IPYTHONDIR": str(folder / "ipython")})
    yield manager
    manager.shutdown_kernel(now=True)


@each_notebook
def test_runs(name, kernel, tmp_path):
    committed = read(name)
    fresh = read(name)
    anew = f"{QUICK_PICTURES}\n%reset -f\n__import__('os').chdir({str(tmp_path)!r})"
    fresh.cells.insert(0, nbformat.v4.new_code_cell(anew))
    client = NotebookClient(fresh, kernel, timeout=600)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()

    assert pictures(fresh) == pictures(committed)
    # A cell that shows an error prints nothing once that error is no longer raised.
    assert cells_that_print(fresh) == cells_that_print(committed)
    assert not [output for output in outputs(fresh) if "Warning" in output.get("text", "")]


@each_notebook
def test_is_committed_executed_and_clean(name):
    notebook = read(name)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not any("execution" in cell.metadata for cell in cells)
    assert pictures(notebook) >= 2
    for output in outputs(notebook):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        text = output.get("text", "") + output.get("data", {}).get("text/plain", "")
        assert not MACHINE_PATH.search(text)
        assert not PROGRESS_BAR.search(text)


@each_notebook
def test_links_resolve(name):
    prose = "\n".join(cell.source for cell in read(name).cells if cell.cell_type == "markdown")
    assert broken_links(prose, FOLDER / f"{name}.ipynb") == []
