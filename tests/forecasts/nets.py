"""True values at the ends of their ranges, and a check of them with `runpp` alone."""

from copy import deepcopy

import numpy as np
import pandapower as pp

ERROR = {"load": 0.1, "sgen": 0.2}
LOAD = ("load", "p_mw")
SGEN = ("sgen", "p_mw")


def off_by(profiles, load=0.0, sgen=0.0):
    """True values that are these shares above the forecast."""
    shares = {LOAD: load, SGEN: sgen}
    return {key: profiles[key] * (1 + np.asarray(shares[key])) for key in shares if key in profiles}


def imports(net, dispatch):
    net = deepcopy(net)
    found = []
    for step in range(len(dispatch.setpoints_mw)):
        dispatch.apply(net, step)
        pp.runpp(net, numba=False)
        found.append(net.res_ext_grid.p_mw.sum())
    return np.array(found)
