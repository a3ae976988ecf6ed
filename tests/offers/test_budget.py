"""The activation budget, by hand and by brute force."""

from itertools import permutations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pandapower_flexagg as fa
from benchmarks.cases import build
from tests.methods.checks import follow, widths
from tests.offers.nets import battery, powers, requested


def vertices(periods, budget):
    """Every sequence of full requests within the budget, with what is left of it in one more."""
    whole, part = divmod(budget, 1)
    for shares in product({0, 1, -1, part, -part}, repeat=periods):
        each = [np.maximum(sign * np.array(shares), 0) for sign in (1, -1)]
        if all((one % 1 > 0).sum() <= ((one == 1).sum() == whole) for one in each) and all(
            one.sum() <= budget for one in each
        ):
            yield np.array(shares)


@pytest.mark.parametrize(("hours", "reserve"), [(1, 1.0), (2, 0.5), (2.5, 0.4), (9, 0.25)])
def test_by_hand(hours, reserve):
    band = fa.offer(*battery(), activation_hours=hours, block=4).band
    assert_allclose(band[["up_mw", "down_mw"]], reserve, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "network", "hours", "priced"),
    [
        ("mesh5-3-2-1", "dc", 1.5, True),
        ("feeder33-3-3-2-voltage", "lindistflow", 2, False),
        ("feeder33-3-2-4-thermal", "ac", 1, True),
    ],
)
def test_every_vertex_sequence_is_followed(name, network, hours, priced):
    case = build(name)
    day = fa.schedule(
        case.net, case.profiles, network=network, prices=[1, 9, 5] if priced else None
    )
    flex = fa.offer(case.net, case.profiles, network=network, activation_hours=hours, baseline=day)
    assert flex.value > 0.5
    for shares in vertices(3, hours):
        above = (requested(flex, shares) - flex.band.p_min_mw).to_numpy()
        follow(case, flex, above / np.maximum(widths(flex), 1e-12))


def test_the_reserve_is_no_smaller_than_the_worst_sequence_needs():
    net, profiles = battery(efficiency=90.0, self_discharge_percent_per_day=20.0)
    flex = fa.offer(net, profiles, activation_hours=2, block=4, network="dc")
    lowest = min(
        powers(fa.disaggregate(net, flex, requested(flex, shares)), "storage", "soc_percent").min()
        for shares in set(permutations([-1, -1, 0, 0]))
    )
    assert 0 <= lowest < 1


def test_the_dispatcher_counts_and_refuses():
    net, profiles = battery()
    flex = fa.offer(net, profiles, activation_hours=1.5, block=4)
    dispatcher = fa.Dispatcher(net, flex)
    asked = requested(flex, [1, -0.25, 1, 0.5])
    assert dispatcher.activation_hours_left == {"up": 1.5, "down": 1.5}
    dispatcher.step(asked.iloc[0])
    dispatcher.step(asked.iloc[1])
    assert dispatcher.activation_hours_left == pytest.approx({"up": 0.5, "down": 1.25})
    with pytest.raises(fa.SetpointError, match=r"needs 1 h .*upward, and 0\.5 h"):
        dispatcher.step(asked.iloc[2])
    dispatcher.step(asked.iloc[3])
    assert dispatcher.activation_hours_left["up"] == pytest.approx(0, abs=1e-9)
    with pytest.raises(fa.SetpointError, match="activation budget"):
        fa.disaggregate(net, flex, flex.band.p_max_mw)


def test_the_stress_test_spends_the_whole_budget():
    net, profiles = battery(8)
    flex = fa.offer(net, profiles, activation_hours=2.5, block=4)
    report = fa.stress_test(net, flex, sequences=6)
    moves = report.setpoints_mw.sub(flex.band.p_base_mw, axis=0)
    up = moves.clip(lower=0).div(flex.band.up_mw, axis=0).sum()
    down = -moves.clip(upper=0).div(flex.band.down_mw, axis=0).sum()
    assert_allclose(np.maximum(up, down), 2.5)
    assert report.ok


def test_a_measured_charge_must_cover_the_budget_that_is_left():
    net, profiles = battery()
    flex = fa.offer(net, profiles, activation_hours=2, block=4)
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(flex.band.p_min_mw.iloc[0])
    with pytest.raises(fa.SetpointError, match=r"range of 25\S* to 50"):
        dispatcher.step(1.0, soc_percent=[24.0])
    assert powers(dispatcher.step(1.0, soc_percent=[40.0]), "storage") == 0
