"""The second-order cone relaxation of the branch flow model, kept from inventing losses.

The cone is right about what losses make worse: the lower edge, low voltages and currents. On a
radial grid its least-loss point is the power flow itself, so those limits are enforced by the
cone's supporting planes, taken from the power flow. What losses would make *better*, the upper
edge and high voltages, is counted with one fixed tangent per period, which under-estimates them.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..core.bisection import bisect
from ..core.case import Case
from ..core.loops import require_radial
from .ac import AC, controllers_of, in_place_of
from .anchored import convex_model
from .base import Network
from .controls import Controls
from .limits import FIRST_GRID_LIMIT
from .wrappers import Wrapper

_SAMPLES = np.linspace(0, 1, 9)  # shares of the way from the least to the most consumption
_PRECISION = 1e-3  # of that way


class _Cone(Wrapper):
    def __init__(self, exact: AC) -> None:
        super().__init__(convex_model(exact, *_anchors(exact), exempt=None))
        self._exact = exact

    @property
    def physical(self) -> Network:
        reason = "Setpoints must be met exactly, which the relaxation cannot do in"
        return in_place_of("socp", self._exact, reason)


def socp(case: Case, controls: Controls) -> Network:
    """The cone, or the AC model with a note where the cone cannot serve."""
    require_radial(case, "socp")
    exact = AC(case, controls)
    if controllers := controllers_of(case):
        return in_place_of("socp", exact, f"{controllers} cannot be run in")
    if _needs_reactive_power(exact):
        return in_place_of("socp", exact, "The limits are too tight for the linear estimates of")
    return _Cone(exact)


def _needs_reactive_power(network: AC) -> bool:
    """Whether a narrow window of voltage or reactive power leaves no place for fixed tangents."""
    controls = network.controls
    if not len(controls.reactive) and not len(network.case.regulators.node):
        return False
    low, high = controls.extremes(idle_storage=True).swapaxes(0, 1)
    in_window = np.isfinite(network.limits.windows).any(axis=0) & ~network.limits.is_current
    broken_samples = np.zeros(len(low), int)
    for share in np.linspace(0.1, 0.9, 5):
        excess = network.flow_along(low + share * (high - low)).excess
        broken_samples += (excess[:, in_window] > 0).any(axis=1)
    return bool((broken_samples >= 2).any())


def _anchors(network: AC) -> tuple[Floats, Floats]:
    """The least and the most consumption with idle storages, pulled back inside the limits."""
    low, high = network.controls.extremes(idle_storage=True).swapaxes(0, 1)

    def breach(periods: Ints, share: Floats) -> Floats:
        flow = network.flow(periods, low[periods] + share[:, None] * (high - low)[periods])
        worst = flow.excess[:, FIRST_GRID_LIMIT:].max(axis=1, initial=0.0)
        return np.where(flow.solved, worst, np.inf)

    ends = np.tile([[0.0], [1.0]], len(low))
    broken = np.array([breach(np.arange(len(low)), share) > 0 for share in ends])
    side, periods = np.nonzero(broken)
    if len(periods):
        sampled = np.array([breach(periods, np.full(len(periods), each)) for each in _SAMPLES])

        def no_worse(chosen: Ints, share: Floats) -> Bools:
            return breach(periods[chosen], share) <= sampled.min(axis=0)[chosen]

        inside = _SAMPLES[sampled.argmin(axis=0)]
        bisect(inside, ends[side, periods], no_worse, absolute=_PRECISION)
        ends[side, periods] = inside
    return low + ends[0][:, None] * (high - low), low + ends[1][:, None] * (high - low)
