"""Coarse solves in groups of storages, on small cases."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.cases import build
from pandapower_flexagg.algorithms import decomposition, groups
from tests.methods.checks import aggregate, follow, hard_sequences, tune


@pytest.fixture
def group(monkeypatch):
    """Every band is decomposed. This turns groups on, and lists each group's solution."""
    tune(monkeypatch, large_controls=0, decompose_from=0)
    solutions = []

    def recorded(solver, *arguments):
        def solve(problem):
            solutions.append(solver.solve(problem))
            return solutions[-1]

        return groups.solve_in_groups(SimpleNamespace(solve=solve), *arguments)

    def turn_on():
        tune(monkeypatch, groups_from=(0, 0), group_size=8)
        monkeypatch.setattr(decomposition, "solve_in_groups", recorded)
        return solutions

    return turn_on


@pytest.mark.parametrize(
    ("method", "network", "options"),
    [
        ("guarded", "lindistflow", {}),
        ("guarded", "ac", {"final_soc_percent": "initial"}),
        ("envelope", "lindistflow", {}),
    ],
)
def test_band_is_followed_and_close_to_the_whole_program(group, method, network, options):
    case = build("feeder33-6-48-1-voltage")
    whole = aggregate(case, method, network, "general", **options)
    attempts = group()
    flex = aggregate(case, method, network, "general", **options)
    assert len(attempts) >= 6 and None not in attempts
    assert not flex.exact
    assert flex.value >= 0.98 * whole.value
    for sides in hard_sequences(6)[1::2]:
        follow(case, flex, sides)


def test_groups_are_alike_on_each_row_and_share_a_storage_that_outweighs_them():
    sizes = np.r_[100.0, np.random.default_rng(0).uniform(0.5, 1.5, 99)]
    on_feeder = np.arange(100) % 3 == np.arange(3)[:, None]
    reach = np.vstack([sizes, sizes * on_feeder])
    leverage = sp.csc_array(reach / reach.sum(axis=1, keepdims=True))
    group_of = groups.deal(leverage, sizes, np.arange(100), 25)
    assert np.flatnonzero(group_of < 0).tolist() == [0]
    loads = reach @ (group_of[:, None] == np.arange(4))
    assert (loads.min(axis=1) > 0.85 * loads.max(axis=1)).all()


def test_a_group_that_finds_no_solution_does_not_cost_the_band(group):
    """Only the full storages can serve the first hour's baseline, and no group has them all."""
    case = build("mesh5-2-24-1")
    net = case.net
    net.line["max_i_ka"] *= 100
    net.storage = net.storage.assign(
        min_p_mw=-1.0, max_p_mw=1.0, min_e_mwh=0.0, max_e_mwh=4.0, soc_percent=[100.0, 0.0] * 12
    )
    widest = aggregate(case, "guarded", "dc", "general", weights=[1, 0]).band.p_min_mw
    baseline = [widest.iloc[0] + 0.1, aggregate(case).band.mean(axis=1).iloc[1]]
    attempts = group()
    flex = aggregate(case, "guarded", "dc", "general", baseline=baseline)
    assert len(attempts) >= 3
    assert flex.band.p_min_mw.iloc[0] <= baseline[0]
    follow(case, flex, [0, 0])
