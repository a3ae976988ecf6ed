"""The search for a worst case, on functions whose maximum over a box is known."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

from pandapower_flexagg.network import worst_case as search
from pandapower_flexagg.network.worst_case import Box, Samples, worst_case


def _search(function, start, accuracy=1e-7):
    def measure(_, points):
        values, slopes = zip(*map(function, points), strict=True)
        return Samples(points, np.array(values), np.array(slopes))

    box = Box(-np.ones((1, len(start))), np.ones((1, len(start))))
    best, bound = worst_case(measure, measure(None, np.array([start])), box, lambda _: accuracy)
    return best.value[0], bound[0]


def _losses(seed, sign):
    """A slope, and the squares of three flows that eight powers cause."""
    rng = np.random.default_rng(seed)
    flows = rng.normal(size=(3, 8))
    offset = rng.normal(size=3)
    slope = rng.normal(size=8) * rng.choice([0.0, 0.1, 3.0], 8)

    def function(point):
        flow = flows @ point + offset
        return slope @ point + sign * flow @ flow / 2, slope + sign * flows.T @ flow

    return function


def _peak(function):
    found = minimize(
        lambda point: tuple(-each for each in function(point)),
        np.zeros(8),
        jac=True,
        bounds=[(-1, 1)] * 8,
        method="SLSQP",
        options={"ftol": 1e-13},
    )
    return -found.fun


@pytest.mark.parametrize("seed", range(12))
def test_a_peak_inside_is_found_and_bounded(seed):
    function = _losses(seed, -1.0)
    found, bound = _search(function, np.ones(8))
    assert found == pytest.approx(_peak(function), abs=1e-6)
    assert found <= bound < found + 1e-5


@pytest.mark.parametrize("steps", [0, 1, 2])
def test_a_search_that_stops_early_errs_on_the_safe_side(monkeypatch, steps):
    monkeypatch.setattr(search, "MOST_SEARCH_STEPS", steps)
    for function in (_losses(seed, -1.0) for seed in range(6)):
        assert _search(function, np.ones(8))[1] >= _peak(function) - 1e-9


def test_a_convex_function_leads_to_a_vertex_that_no_neighbour_beats():
    function = _losses(0, 1.0)
    found, bound = _search(function, np.zeros(8))
    values = {vertex: function(np.array(vertex))[0] for vertex in product((-1, 1), repeat=8)}
    vertex = next(each for each, value in values.items() if abs(value - found) < 1e-12)
    assert bound == found
    assert (function(np.array(vertex))[1] * vertex >= 0).all()


def test_a_corner_of_the_function_is_bounded_closely():
    def roof(point):
        return min((2 * point[0], np.array([2.0])), (0.9 - point[0], np.array([-1.0])))

    assert _search(roof, -np.ones(1))[1] == pytest.approx(0.6, abs=1e-3)
