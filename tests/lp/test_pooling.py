"""Pooled programs, against the whole ones and against values worked out by hand."""

import numpy as np
import pytest

from pandapower_flexagg.lp.pooling import Pooled, Shares
from pandapower_flexagg.lp.program import ABSENT, Program
from pandapower_flexagg.lp.solver import Solver


def tanks(sizes, pumps, efficiency, prices, weights):
    """Tanks that start empty and trade at (T) prices. Returns the program and one pool's shares."""
    shape = (len(prices), len(sizes))
    program = Program(1.0)
    flow = program.variables(-pumps, pumps, shape)
    level = program.variables(0.0, sizes, shape)
    before = np.vstack([np.full((1, len(sizes)), ABSENT), level[:-1]])
    for slope in (efficiency, 1 / efficiency):
        program.add_le([(1.0, level), (-1.0, before), (-slope, flow)])
    bought = program.variables(-np.inf, np.inf, shape[:1])
    program.add_le([(-1.0, bought)], sums=[(1.0, flow)])
    program.minimise(prices, bought)
    variables = np.vstack([flow, level])
    shares = Shares(
        variables=variables.ravel(),
        number=np.repeat(np.arange(len(variables)), len(sizes)),
        share=np.tile(weights / weights.sum(), len(variables)),
        origin=np.zeros(variables.size),
    )
    return program.matrices(), shares


def solved(whole, shares):
    pooled = Pooled(whole, shares)
    optimum = Solver().solve(pooled.program)
    return pooled, pooled.restore(optimum), pooled.gains(optimum)


def test_tanks_that_differ_only_in_scale_are_one_tank():
    sizes = np.array([1.0, 2.0, 5.0])
    whole, shares = tanks(sizes, sizes / 2, np.full(3, 0.9), np.array([1.0, 1, 3, 3]), sizes)
    pooled, solution, gains = solved(whole, shares)
    assert pooled.program.rows.shape == (3 * 4, 3 * 4)
    # They buy 8 at 1, and sell 8 * 0.81 at 3.
    assert solution.objective == pytest.approx(8 - 8 * 0.81 * 3, abs=1e-5)
    assert gains.sum() == pytest.approx(0, abs=1e-5)


def test_the_gain_is_the_worth_of_the_room_that_a_member_cannot_use():
    sizes = np.array([1.0, 3.0])
    whole, shares = tanks(sizes, np.full(2, 9.0), np.ones(2), np.array([1.0, 3.0]), np.ones(2))
    _, solution, gains = solved(whole, shares)
    assert solution.objective == pytest.approx(-4, abs=1e-5)
    assert Solver().solve(whole).objective == pytest.approx(-8, abs=1e-5)
    of_each = gains[shares.variables].reshape(-1, 2).sum(axis=0)
    assert of_each == pytest.approx([0, 4], abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_each_pooled_solution_is_one_of_the_whole_program(seed):
    rng = np.random.default_rng(seed)
    sizes, pumps, weights = rng.uniform(0.1, 2, (3, 5))
    whole, shares = tanks(sizes, pumps, rng.uniform(0.7, 1, 5), rng.uniform(1, 9, 6), weights)
    pooled = Pooled(whole, shares)
    optimum = Solver().solve(pooled.program)
    values = pooled.restore(optimum).values
    assert (whole.rows @ values <= whole.bound + 1e-6).all()
    moves = values[shares.variables].reshape(-1, 5) / (weights / weights.sum())
    assert np.ptp(moves, axis=1).max() < 1e-5, "a member was clipped"
    assert Solver().solve(whole).objective - 1e-6 <= whole.cost @ values <= 1e-6
