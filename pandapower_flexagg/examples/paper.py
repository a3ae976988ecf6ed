"""The three small examples of Xie and Chen, arXiv 2508.14477."""

from __future__ import annotations

import math

import pandapower as pp

from .parts import Example, add_generator, add_storage, hourly

_VN_KV = 20.0


def example1() -> Example:
    """One full, lossy storage for one hour: the storage model decides the upper edge.

    Example 1 of Xie and Chen (arXiv 2508.14477). The storage has 1 MW, 1 MWh and an efficiency
    of 90 % each way. The band is [-0.9, 0] MW with ``storage_model="general"``,
    [-0.9, 19/181] with ``"convex"`` and [-0.9, 0.19] with ``"relaxed"``.

    Returns
    -------
    net : pandapowerNet
    profiles : dict
        One hourly period.
    """
    net = _substation()
    add_storage(net, 0, "Battery", p_mw=1.0, e_mwh=1.0, soc_percent=100.0, efficiency_percent=90.0)
    # Its profile gives the single period a time.
    load = pp.create_load(net, 0, p_mw=0.0, name="Idle load")
    return net, {("load", "p_mw"): hourly({load: [0]})}


def example2() -> Example:
    """A storage, a generator and a load behind a 1 MW line: knowing the future would pay.

    Example 2 of Xie and Chen (arXiv 2508.14477). The ideal storage of 1 MW and 1 MWh starts full.
    The generator (up to 1 MW) and the load (up to 2 MW) are there in the first hour only. With
    ``network="dc"`` the widths add up to 3 MW, while ``"two_stage"`` and ``"outer"`` claim 4.

    Returns
    -------
    net : pandapowerNet
    profiles : dict
        Two hourly periods.
    """
    net = _substation()
    bus = pp.create_bus(net, _VN_KV, name="Site")
    pp.create_line_from_parameters(
        net,
        from_bus=0,
        to_bus=bus,
        name="1 MW line",
        length_km=1.0,
        r_ohm_per_km=0.0,
        x_ohm_per_km=0.1,
        c_nf_per_km=0.0,
        max_i_ka=1 / (_VN_KV * math.sqrt(3)),
        max_loading_percent=100.0,
    )
    add_storage(net, bus, "Battery", p_mw=1.0, e_mwh=1.0, soc_percent=100.0)
    sgen = add_generator(net, bus, "Generator")
    load = pp.create_load(
        net, bus, p_mw=0.0, name="Flexible load", controllable=True, min_p_mw=0.0, max_p_mw=0.0
    )
    return net, {
        ("sgen", "max_p_mw"): hourly({sgen: [1, 0]}),
        ("load", "max_p_mw"): hourly({load: [2, 0]}),
    }


def example3() -> Example:
    """An empty storage that a generator can reset in the middle hour: envelopes fall short.

    Example 3 of Xie and Chen (arXiv 2508.14477). The ideal storage has 1 MW and 1 MWh, and the
    generator gives up to 2 MW in the second hour only. With ``weights=[2, 1, 2]`` the value is
    4 for ``"envelope"``, 5 for ``"rectangular"``, and 6 for ``"two_stage"`` and ``"outer"``.

    Returns
    -------
    net : pandapowerNet
    profiles : dict
        Three hourly periods.
    """
    net = _substation()
    add_storage(net, 0, "Battery", p_mw=1.0, e_mwh=1.0, soc_percent=0.0)
    sgen = add_generator(net, 0, "Generator")
    return net, {("sgen", "max_p_mw"): hourly({sgen: [0, 2, 0]})}


def _substation() -> pp.pandapowerNet:
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, _VN_KV, name="Substation"), name="Upstream grid")
    return net
