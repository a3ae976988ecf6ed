import pandapower as pp
import pytest

import pandapower_flexagg as fa
from benchmarks.cases import fresh


def _behind(kind):
    """A large flexible load behind one branch; returns the net and the branch's buses."""
    net = fresh(pp.create_empty_network)
    high = pp.create_bus(net, 110.0)
    pp.create_ext_grid(net, high)
    far = pp.create_bus(net, 110.0 if kind == "l" else 20.0)
    if kind == "l":
        pp.create_line(net, high, far, 5.0, "149-AL1/24-ST1A 110.0")
    elif kind == "t":
        pp.create_transformer(net, high, far, "40 MVA 110/20 kV")
    else:
        third = pp.create_bus(net, 10.0)
        pp.create_transformer3w(net, high, far, third, "63/25/38 MVA 110/20/10 kV")
    pp.create_load(net, far, 1.0, controllable=True, min_p_mw=0.0, max_p_mw=20.0)
    return net, (high, far)


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize("kind", ["l", "t", "t3"])
def test_a_weak_switch_limits_the_band(kind, end):
    net, buses = _behind(kind)
    in_ka = 5.0 / (3**0.5 * net.bus.vn_kv[buses[end]])
    pp.create_switch(net, buses[end], 0, kind, in_ka=in_ka)
    flex = fa.aggregate(net)
    assert flex.band.p_max_mw.iloc[0] == pytest.approx(5.0, rel=0.02)
    assert fa.validate(net, fa.disaggregate(net, flex, flex.band.p_max_mw)).ok


@pytest.mark.parametrize(
    "unlimited", [{"max_i_ka": float("nan")}, {"max_i_ka": 1e9}, {"max_loading_percent": 1e9}]
)
def test_a_switch_limits_a_line_that_has_no_limit(unlimited):
    net, buses = _behind("l")
    net.line = net.line.assign(**unlimited)
    pp.create_switch(net, buses[1], 0, "l", in_ka=5.0 / (3**0.5 * 110))
    assert fa.aggregate(net).band.p_max_mw.iloc[0] == pytest.approx(5.0, rel=0.02)
