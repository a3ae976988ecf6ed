"""Draws the inverter curves and the outages of a case."""

from __future__ import annotations

import numpy as np
from pandapower.control.controller.DERController import (
    DERController,
    QModelCosphiPCurve,
    QModelCosphiPQ,
    QModelQVCurve,
)

from .case import Case


def draw_inverters(case: Case, rng: np.random.Generator) -> None:
    """One controller for all sgens."""
    sgens = case.net.sgen
    if sgens.empty or rng.random() > 0.25:
        return
    kind = rng.choice(["Q(U)", "cos phi(P)", "fixed cos phi"], p=[0.6, 0.3, 0.1])
    case.features.add(str(kind))
    sgens["sn_mva"] = 1.05 * case.highest["sgen"].max(axis=0)
    if kind == "Q(U)":
        corners = rng.uniform(1.0, 1.03) + np.array([-0.08, -0.04, 0.0, 0.04])
        q_pu = rng.uniform(0.2, 0.44) * np.array([1, 0, 0, -1])
        model = QModelQVCurve({"vm_points_pu": corners, "q_points_pu": q_pu})
    elif kind == "cos phi(P)":
        points = {"p_points_pu": [0.5, 1.0], "cosphi_points": [1.0, -rng.uniform(0.9, 0.97)]}
        model = QModelCosphiPCurve(points)
    else:
        model = QModelCosphiPQ(-0.96)
    DERController(case.net, sgens.index, q_model=model)


def draw_outages(case: Case, rng: np.random.Generator) -> None:
    """Up to two branches. In a radial grid, their outages cut off buses."""
    branches = [("line", row) for row in case.net.line.index]
    if "parallel transformers" in case.features:
        branches += 2 * [("trafo", 1)]
    if rng.random() > (0.1 if {"radial", "one transformer"} <= case.features else 0.3):
        return
    case.features.add("contingencies")
    chosen = rng.permutation(len(branches))[: rng.integers(1, 3)]
    case.outages = sorted({branches[i] for i in chosen})
