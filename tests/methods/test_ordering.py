"""The hint for a solver's factorisation: where it is given, and that it changes no result."""

import numpy as np
import pytest

from pandapower_flexagg.lp import backends
from pandapower_flexagg.lp.ordering import stored_zeros
from pandapower_flexagg.lp.program import Program


def chains(periods, storages, rows_per_period):
    rng = np.random.default_rng(0)
    program = Program(1.0)
    power = program.variables(-1.0, 1.0, (periods, storages))
    energy = program.variables(0.0, 2.0, (periods, storages))
    program.mark_stages(energy)
    program.add_eq([(1.0, energy[1:]), (-1.0, energy[:-1]), (-1.0, power[1:])])
    slopes = rng.uniform(-1, 1, (periods, rows_per_period, storages))
    program.add_le([], 1.0, sums=[(slopes, power[:, None])])
    program.minimise(rng.uniform(-1, 1, power.shape), power)
    return program.matrices(), energy


def test_many_rows_tie_the_energies_of_each_period_together():
    problem, energy = chains(12, 10, 20)
    pairs = {(a, b) for state in energy.tolist() for a in state for b in state if a < b}
    assert sorted(zip(*stored_zeros(problem), strict=True)) == sorted(pairs)


def test_few_rows_need_no_hint():
    assert not len(stored_zeros(chains(12, 40, 1)[0])[0])


@pytest.mark.parametrize("backend", [backends.with_piqp, backends.with_clarabel])
def test_the_optimum_is_that_of_simplex(backend):
    problem, _ = chains(12, 10, 20)
    expected = problem.cost @ backends.with_highs(problem, np.inf).values
    assert problem.cost @ backend(problem, np.inf).values == pytest.approx(expected, rel=1e-6)
