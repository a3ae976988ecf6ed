import copy

import numpy as np
import pandapower as pp
from pandapower.control.controller import DERController as der

from tests.nets import branch_off, busbar, frame, sgen, storage

VM = [0.93, 0.97, 1.02, 1.06]


def q_of_u(most=0.33):
    return der.QModelQVCurve({"vm_points_pu": VM, "q_points_pu": [most, 0, 0, -most]})


def cos_phi_of_p():
    return der.QModelCosphiPCurve({"p_points_pu": [0, 0.5, 1], "cosphi_points": [1, 1, -0.9]})


def cos_phi_of_u():
    return der.QModelCosphiVCurve({"vm_points_pu": VM, "cosphi_points": [0.95, 1, 1, -0.95]})


# The keywords of a DERController
SETTINGS = {
    "Q(U)": lambda: {"q_model": q_of_u()},
    "cos phi(P)": lambda: {"q_model": cos_phi_of_p()},
    "cos phi(U)": lambda: {"q_model": cos_phi_of_u()},
    "constant Q": lambda: {"q_model": der.QModelConstQ(-0.1)},
    "cos phi of sn": lambda: {"q_model": der.QModelCosphiSn(-0.15)},
    "cos phi P": lambda: {"q_model": der.QModelCosphiP(-0.98)},
    "cos phi PQ": lambda: {"q_model": der.QModelCosphiPQ(-0.98)},
    "Q first": lambda: {"q_model": cos_phi_of_p(), "saturate_sn_mva": 4.5},
    "Q(U) first": lambda: {"q_model": q_of_u(), "saturate_sn_mva": 4.2},
    "P first": lambda: {"q_model": q_of_u(), "saturate_sn_mva": 4.2, "q_prio": False},
    "4105": lambda: {"q_model": der.QModelConstQ(-0.2), "pqv_area": der.PQVArea4105(1)},
    "4110": lambda: {"q_model": der.QModelConstQ(0.4), "pqv_area": der.PQVArea4110()},
    "4120": lambda: {"q_model": der.QModelConstQ(-0.3), "pqv_area": der.PQVArea4120V1()},
    "4130": lambda: {"q_model": der.QModelConstQ(0.2), "pqv_area": der.PQVArea4130V1()},
    "area alone": lambda: {"pqv_area": der.PQAreaSTATCOM(-0.2, -0.1)},
}


def plant(settings="Q(U)", mw=6.0, *, controllable=True):
    """A 6 MVA plant at the end of a line. Without reactive power, 1.05 pu allows 3.6 MW."""
    net = busbar()
    end = branch_off(net, 0, r=6.0, x=4.0)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.05
    sgen(net, end, mw, sn_mva=6.0, controllable=controllable)
    der.DERController(net, 0, **SETTINGS[settings]())
    return net


def two_feeders(settings="Q(U)"):
    """A plant and a battery on each of two feeders behind one transformer, for three hours."""
    net = busbar()
    net.bus["vn_kv"] = 110.0
    pp.create_transformer(net, 0, pp.create_bus(net, 20.0), "25 MVA 110/20 kV")
    for r, controllable in ((5.0, True), (3.0, False)):
        end = branch_off(net, 1, r=r, x=3.0, mva=7.0)
        sgen(net, end, 5.0, sn_mva=5.0, controllable=controllable)
        pp.create_load(net, end, 0.5, 0.1)
        storage(net, end, 2.0, 6.0, efficiency=95.0, min_q_mvar=0.0, max_q_mvar=0.0)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.96, 1.04
    der.DERController(net, [0, 1], **SETTINGS[settings]())
    return net, {("sgen", "p_mw"): frame({0: [1.0, 5.0, 3.0], 1: [0.5, 4.0, 2.5]})}


def controlled(net, dispatch=None, step=0):
    """A copy after pandapower's control loop, on one period of the dispatch."""
    net = copy.deepcopy(net)
    if dispatch is not None:
        dispatch.apply(net, step)
    pp.runpp(net, run_control=True, numba=False, max_iter=100)
    assert np.isfinite(net.res_bus.vm_pu).all()
    return net
