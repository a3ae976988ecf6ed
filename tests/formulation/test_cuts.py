"""Thinning of cuts, against values worked out by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from pandapower_flexagg.formulation.cuts import Cuts
from pandapower_flexagg.network.limits import FIRST_GRID_LIMIT


def cuts_at_the_origin(sensitivity, excess, period=0):
    zeros = np.zeros(len(excess), int)
    sensitivity = np.array(sensitivity, float)
    limit = FIRST_GRID_LIMIT + np.arange(len(excess))
    excess = np.array(excess)
    return Cuts(zeros + period, zeros, limit, sensitivity, excess, excess, 0 * excess)


def test_a_sparse_cut_counts_the_dropped_controls_at_their_worst_point():
    cuts = cuts_at_the_origin([[1.0, 0.05]], [-1.0])
    sides = np.array([0, 0, 1])
    flow = SimpleNamespace(periods=np.zeros(3, int), x=np.array([[0, 2.0], [0, 4.0], [0, 9.0]]))
    sparse = cuts.sparsified(0.1, SimpleNamespace(flow=flow, side=sides), chosen=cuts.of_grid)
    assert sparse.sensitivity.tolist() == [[1.0, 0.0]]
    assert sparse.offset == pytest.approx([-1.0 + 0.05 * 4.0])


def test_of_parallel_cuts_in_one_period_the_deepest_stays():
    cuts = cuts_at_the_origin([[10, 0], [1, 0.1], [0, 1]], [2.0, 1.0, 0.1], period=0)
    cuts += cuts_at_the_origin([[1, 0]], [0.1], period=1)
    assert cuts.nearly_implied(np.ones(4, bool), 0.95).tolist() == [True, False, False, False]
