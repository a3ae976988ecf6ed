"""One dispatcher, called from several threads."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pandapower_flexagg as fa
from tests import nets


def test_simultaneous_steps_take_turns():
    net, profiles = nets.feeder()
    flex = fa.aggregate(net, profiles, objective="volume", baseline=[1.0] * 3)
    dispatcher = fa.Dispatcher(net, flex)
    barrier = threading.Barrier(3)

    def step(_):
        barrier.wait()
        return dispatcher.step(1.0).setpoints_mw.index[0]

    with ThreadPoolExecutor(3) as pool:
        assert sorted(pool.map(step, range(3))) == list(nets.HOURS)
    nets.assert_same_dispatch(dispatcher.dispatch, fa.disaggregate(net, flex, [1.0] * 3))
