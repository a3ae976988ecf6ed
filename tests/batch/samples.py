"""Jobs whose bands are known by sight."""

import copy
import functools
import logging

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

from benchmarks.cases import fresh

DC = {"network": "dc"}


@functools.cache
def _site():
    net = fresh(pp.create_empty_network)
    bus = pp.create_bus(net, 20.0)
    pp.create_ext_grid(net, bus)
    pp.create_load(net, bus, 1.0, name="Mill")
    pp.create_sgen(net, bus, 0.0, name="Roof", controllable=True)
    return net


def site():
    """A load of 1 MW and a solar roof that can be curtailed, on one bus."""
    return copy.deepcopy(_site())


def regulated_site():
    """The site behind a transformer, whose controller has to correct a high voltage upstream."""
    net = site()
    upstream = pp.create_bus(net, 110.0)
    net.ext_grid = net.ext_grid.assign(bus=upstream, vm_pu=1.045)
    pp.create_transformer(net, upstream, 0, "25 MVA 110/20 kV")
    DiscreteTapControl(net, 0, 0.99, 1.01)
    return net


def sun(p_mw):
    index = pd.date_range("2026-06-01", periods=2, freq="h", tz="Europe/Berlin")
    return {("sgen", "p_mw"): pd.DataFrame({0: float(p_mw)}, index)}


def job(p_mw):
    """Its band is [1 - p_mw, 1] in two periods."""
    return site(), sun(p_mw), DC


def assert_bands(results, powers):
    edges = [tuple(flex.band.iloc[0]) for flex in results]
    assert edges == [pytest.approx((1 - p_mw, 1), abs=1e-6) for p_mw in powers]


def cluster(**settings):
    from distributed import LocalCluster

    return LocalCluster(
        threads_per_worker=1,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        silence_logs=logging.CRITICAL,
        **settings,
    )
