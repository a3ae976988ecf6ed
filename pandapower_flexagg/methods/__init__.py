"""The aggregation methods of Xie and Chen (arXiv 2508.14477), and our guarded one.

Numbers in brackets are the paper's equations.
"""

from . import affine, enumeration, envelope, guarded, outer, rectangular, single_storage, two_stage
from .base import Method

METHODS: dict[str, Method] = {
    "rectangular": rectangular.METHOD,
    "guarded": guarded.METHOD,
    "envelope": envelope.METHOD,
    "single_storage": single_storage.METHOD,
    "enumeration": enumeration.METHOD,
    "affine": affine.METHOD,
    "two_stage": two_stage.METHOD,
    "outer": outer.METHOD,
}
