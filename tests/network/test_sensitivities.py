"""The AC model's slopes against differences of its power flow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.cases import build
from pandapower_flexagg.adapter.reader import read_case
from pandapower_flexagg.network import powerflow
from pandapower_flexagg.network.ac import AC
from pandapower_flexagg.network.controls import Controls


@pytest.mark.parametrize("nodes_at_once", [1, 100, 2_000])
def test_slopes_at_many_points_in_any_order(monkeypatch, nodes_at_once):
    monkeypatch.setattr(powerflow, "NODES_PER_FACTORISATION", nodes_at_once)
    example = build("feeder33-4-4-1-voltage")
    rng = np.random.default_rng(0)
    case = read_case(example.net, example.profiles, step_hours=1)
    network = AC(case, controls := Controls(case))
    periods = rng.integers(4, size=8)
    x = rng.uniform(controls.lower[periods], controls.upper[periods])
    points = rng.integers(7, size=60)
    quantities = rng.integers(network.layout.count, size=60)
    quantities[:3] = network.layout.imported

    slopes = network.quantity_sensitivities(network.flow(periods, x), points, quantities)

    for control, step in enumerate(1e-4 * np.eye(controls.count)):
        change = network.flow(periods, x + step).values - network.flow(periods, x - step).values
        assert_allclose(slopes[:, control], change[points, quantities] / 2e-4, atol=1e-4)
