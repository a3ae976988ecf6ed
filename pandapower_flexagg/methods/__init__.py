"""The aggregation methods of Xie and Chen (arXiv 2508.14477), and the guarded one."""

from collections.abc import Callable
from dataclasses import dataclass

from ..model.objectives import Objective
from ..model.rounds import Outcome
from ..model.setting import Setting
from .affine import affine
from .enumeration import enumeration
from .envelope import envelope
from .guarded import guarded
from .outer import outer
from .rectangular import rectangular
from .single_storage import single_storage
from .two_stage import two_stage


@dataclass(frozen=True)
class Method:
    solve: Callable[[Setting, Objective], Outcome]
    needs_convex_storage: bool = False
    caveat: str = ""  # why its band is not guaranteed


METHODS = {
    "rectangular": Method(rectangular),
    "guarded": Method(guarded),
    "envelope": Method(envelope),
    "single_storage": Method(single_storage),
    "enumeration": Method(enumeration, True),
    "affine": Method(affine, True),
    "two_stage": Method(two_stage, True, "it assumes that all setpoints are known in advance"),
    "outer": Method(outer, False, "it checks only the two sequences that stay on one edge"),
}
