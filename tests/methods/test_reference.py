"""Known optimal values: the paper's examples, and the cases of expected.json.

This package did not compute those values. They come from a separate, brute-force transcription of
Xie and Chen's models, which lists every corner and sequence. Never regenerate them from the code
under test; `brute_force.py` is the check of that kind for other cases.
"""

import json
from functools import cache
from pathlib import Path
from statistics import median

import pytest

import pandapower_flexagg as fa
from benchmarks.cases import build
from tests.methods.checks import aggregate, assert_ascending

EXPECTED = json.loads((Path(__file__).parents[1] / "expected.json").read_text())
IDS = [f"{row['case']}-{row['storage_model']}" for row in EXPECTED]
CLOSE = 2e-4


@cache
def solved(position):
    row = EXPECTED[position]
    case = build(row["case"])
    models = (row["network"], row["storage_model"])
    return case, {name: aggregate(case, name, *models) for name in row["values"]}


@cache
def upper_bound(position):
    case, bands = solved(position)
    return fa.upper_bound(case.net, bands["rectangular"])


@pytest.mark.parametrize("position", range(len(EXPECTED)), ids=IDS)
def test_reference_values(position):
    expected = dict(EXPECTED[position]["values"])
    values = {name: flex.value for name, flex in solved(position)[1].items()}
    guarded = values.pop("guarded")
    assert_ascending(expected.pop("guarded") * (1 - CLOSE), guarded, values["rectangular"])
    assert values == pytest.approx(expected, rel=CLOSE)


@pytest.mark.parametrize("position", range(len(EXPECTED)), ids=IDS)
def test_upper_bound_lies_between_multistage_and_outer(position):
    listed = EXPECTED[position]["values"]
    least = listed.get("enumeration", listed["rectangular"])
    assert_ascending(least, upper_bound(position), listed["outer"])


def test_median_gap_of_rectangular():
    gaps = [upper_bound(i) / row["values"]["rectangular"] - 1 for i, row in enumerate(EXPECTED)]
    assert median(gaps) <= 0.01


@pytest.mark.parametrize("method", ["envelope", "rectangular"])
@pytest.mark.parametrize(
    ("storage_model", "p_max"), [("general", 0), ("convex", 19 / 181), ("relaxed", 0.19)]
)
def test_example1_under_each_storage_model(method, storage_model, p_max):
    flex = aggregate(build("example1"), method, storage_model=storage_model)
    assert flex.band.to_numpy()[0] == pytest.approx([-0.9, p_max], abs=1e-6)
    assert flex.guaranteed == (storage_model != "relaxed")


@pytest.mark.parametrize(("name", "multistage"), [("example2", 3), ("example3", 5)])
@pytest.mark.parametrize("method", ["envelope", "outer"])
def test_upper_bound_meets_the_multistage_value_from_any_band(name, multistage, method):
    case = build(name)
    flex = aggregate(case, method, storage_model="general")
    assert fa.upper_bound(case.net, flex) == pytest.approx(multistage, rel=1e-5)


@pytest.mark.parametrize("solver", ["ECOS", "clarabel", "HIGHS"])
@pytest.mark.parametrize(
    ("name", "network", "expected"),
    [("mesh5-6-4-0", "dc", 115.084216), ("feeder33-6-4-5-voltage", "lindistflow", 5.961845)],
)
def test_each_solver_finds_the_reference_value(solver, name, network, expected):
    flex = aggregate(build(name), network=network, solver=solver)
    assert flex.value == pytest.approx(expected, rel=CLOSE)


def test_solvers_agree_under_socp():
    case = build("feeder33-3-2-1-voltage")
    ecos, highs = (aggregate(case, "guarded", "socp", solver=name) for name in ("ECOS", "HIGHS"))
    assert ecos.value == pytest.approx(highs.value, rel=CLOSE)
