"""Small nets whose offers can be worked out by hand."""

import numpy as np
import pandapower as pp
import pandas as pd

from tests.nets import branch_off, busbar, frame, sgen, storage


def battery(periods=4, index=None, **columns):
    """A storage of 1 MW and 2 MWh, half full, beside a load of 1 MW."""
    net = busbar()
    pp.create_load(net, 0, 1.0)
    storage(net, 0, **columns)
    index = pd.date_range("2026-06-01", periods=periods, freq="h") if index is None else index
    return net, {("load", "p_mw"): frame({0: np.ones(len(index))}, index)}


def congested(sun=(0.5, 2.0, 1.6, 0.0), **columns):
    """Solar and a storage behind a line of 1 MVA."""
    net = busbar()
    bus = branch_off(net, 0, mva=1.0)
    sgen(net, bus, 2.0)
    storage(net, bus, **columns)
    return net, {("sgen", "p_mw"): frame({0: sun})}


def requested(flex, shares):
    """Setpoints at shares of the reserves, from -1 to 1."""
    band = flex.band
    shares = np.asarray(shares, float)
    return band.p_base_mw + shares * np.where(shares > 0, band.up_mw, band.down_mw)


def powers(dispatch, table, column="p_mw"):
    return dispatch.profiles[table, column].to_numpy().squeeze()
