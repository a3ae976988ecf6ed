"""`--q-of-u` and `--cos-phi-of-p`: a net's file cannot hold the curves of its DERControllers."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

import numpy as np
from pandapower import pandapowerNet
from pandapower.control.controller.DERController import (
    DERController,
    QModelCosphiPCurve,
    QModelQVCurve,
)

from ..adapter.tables.cleaning import raw_numbers
from ..adapter.tables.der_control import der_controllers
from ..errors import InputError, shortlist
from .messages import say


def state_curve(net: pandapowerNet, path: Path, args: Namespace) -> None:
    """Give the curve to the controllers that have lost theirs; without any, to every rated sgen."""
    model = _q_model(args)
    if model is None:
        return
    controllers = der_controllers(net)
    lost = [row for row, each in controllers.items() if isinstance(each.q_model, str)]
    for row in lost:
        controllers[row].q_model = model
    if lost:
        say(f"The curve applies to controller {shortlist(lost)} of {path}.")
        return
    sgens = net.sgen.index
    is_rated = raw_numbers(net, "sgen", "sn_mva", sgens) > 0
    controlled = [
        row for each in controllers.values() if each.element == "sgen" for row in each.element_index
    ]
    chosen = sgens[is_rated & ~sgens.isin(controlled)]
    if chosen.empty:
        raise InputError(
            f"{path} has no sgen that can take the curve. It needs sn_mva, by which a curve is "
            "scaled, and no DERController of its own."
        )
    DERController(net, chosen, q_model=model)
    unrated = sgens[~is_rated]
    others = f", but not to {shortlist(unrated)} for lack of sn_mva" if len(unrated) else ""
    say(f"The curve applies to sgen {shortlist(chosen)} of {path}{others}.")


def _q_model(args: Namespace) -> QModelQVCurve | QModelCosphiPCurve | None:
    if points := getattr(args, "q_of_u", None):
        vm, q = np.transpose(points)
        return QModelQVCurve({"vm_points_pu": vm, "q_points_pu": q})
    if points := getattr(args, "cos_phi_of_p", None):
        p, cos_phi = np.transpose(points)
        return QModelCosphiPCurve({"p_points_pu": p, "cosphi_points": cos_phi})
    return None
