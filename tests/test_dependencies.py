"""The declared floors are the ones that `make test-floors` tries."""

import configparser
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

import pandapower_flexagg as fa

ROOT = Path(__file__).parent.parent


def versions(lines, operator):
    requirements = [Requirement(line) for line in lines if line and not line.startswith("#")]
    return {
        each.name: [Version(part.version) for part in each.specifier if part.operator == operator]
        for each in requirements
    }


def test_every_dependency_has_a_floor_that_is_pinned():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    extras = setup["options.extras_require"]
    lines = [*setup["options"]["install_requires"].splitlines(), extras["simbench"], extras["dask"]]
    floors = versions(lines, ">=")
    pins = versions((ROOT / "constraints-floors.txt").read_text().splitlines(), "==")
    assert floors == {name: pins.get(name) for name in floors}
    assert floors["pandapower"] >= [Version("3.5.4")]


@pytest.mark.parametrize("solver", ["PIQP", "HIGHS", "CLARABEL", "ECOS"])
def test_each_installed_solver_can_be_named(solver):
    flex = fa.aggregate(*fa.examples.example1(), solver=solver)
    assert flex.value == pytest.approx(0.9, abs=1e-4)
