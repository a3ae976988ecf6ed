"""The second-order cone relaxation of the branch flow model, kept from inventing losses.

The cone is right about what losses make worse: the lower edge, low voltages and currents. On a
radial grid its least-loss point is the power flow itself, so those limits are enforced by the
cone's supporting planes, taken from the power flow. What losses would make *better*, the upper
edge and high voltages, is counted with one fixed tangent per period, which under-estimates them.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.case import Case
from ..core.loops import require_radial
from .ac import AC, in_place_of
from .anchored import Anchored
from .base import Network
from .controls import Controls
from .limits import FIRST_GRID_LIMIT

_SAMPLES = 9
_BISECTIONS = 10


class _Cone(Anchored):
    @property
    def physical(self) -> Network:
        reason = "Setpoints must be met exactly, which the relaxation cannot do in"
        return in_place_of("socp", AC(self.case, self.controls), reason)


def socp(case: Case, controls: Controls) -> Network:
    require_radial(case, "socp")
    network = AC(case, controls)
    if case.taps is not None and case.taps.control is not None:
        return in_place_of("socp", network, "Tap controllers cannot be run in")
    if _needs_reactive_power(network):
        return _in_its_place(network)
    return _Cone(case, controls, *_anchors(network))


def _in_its_place(network: AC) -> AC:
    return in_place_of("socp", network, "The limits are too tight for the linear estimates of")


def _needs_reactive_power(network: AC) -> bool:
    """Whether a narrow window of voltage or reactive power leaves no place for fixed tangents."""
    controls = network.controls
    limits = network.limits
    if not len(controls.reactive) and not len(network.case.regulators.node):
        return False
    low, high = (controls.extreme(way, idle_storage=True) for way in (-1.0, 1.0))
    of_window = np.isfinite(network.windows).any(axis=0) & ~limits.is_current
    periods = np.arange(len(low))
    shares = np.linspace(0.1, 0.9, 5)
    excess = [network.flow(periods, low + share * (high - low)).excess for share in shares]
    return bool(((np.array(excess)[..., of_window] > 0).any(axis=2).sum(axis=0) >= 2).any())


def _anchors(network: AC) -> tuple[Floats, Floats]:
    """The least and the most consumption with idle storages, pulled back inside the limits."""
    low, high = (network.controls.extreme(way, idle_storage=True) for way in (-1.0, 1.0))

    def breach(periods: Ints, share: Floats) -> Floats:
        flow = network.flow(periods, low[periods] + share[:, None] * (high - low)[periods])
        worst = flow.excess[:, FIRST_GRID_LIMIT:].max(axis=1, initial=0.0)
        return np.where(flow.solved, worst, np.inf)

    ends = np.tile([[0.0], [1.0]], len(low))
    broken = np.array([breach(np.arange(len(low)), share) for share in ends]) > 0
    periods = np.flatnonzero(broken.any(axis=0))
    if len(periods):
        samples = np.linspace(0, 1, _SAMPLES)
        breaches = np.array([breach(periods, np.full(len(periods), each)) for each in samples])
        for end, chosen in zip(ends, broken[:, periods], strict=True):
            good = samples[breaches.argmin(axis=0)][chosen]
            bad = end[periods[chosen]]
            allowed = breaches.min(axis=0)[chosen]
            for _ in range(_BISECTIONS if chosen.any() else 0):
                middle = (good + bad) / 2
                fine = breach(periods[chosen], middle) <= allowed
                good = np.where(fine, middle, good)
                bad = np.where(fine, bad, middle)
            end[periods[chosen]] = good
    return low + ends[0][:, None] * (high - low), low + ends[1][:, None] * (high - low)
