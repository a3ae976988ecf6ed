"""Network models behind one interface, `base.Network`."""

from collections.abc import Callable

from ..core.case import Case
from .ac import AC
from .base import Network
from .controls import Controls
from .dc import dc
from .lindistflow import lindistflow
from .socp import socp

NETWORKS: dict[str, Callable[[Case, Controls], Network]] = {
    "ac": AC,
    "dc": dc,
    "lindistflow": lindistflow,
    "socp": socp,
}
