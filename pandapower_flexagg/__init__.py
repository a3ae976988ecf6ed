"""Flexibility bands that a distribution grid can deliver, for pandapower."""

from .errors import FlexError, InfeasibleError, InputError, SetpointError, SolverError

__version__ = "0.1.0"

__all__ = ["FlexError", "InfeasibleError", "InputError", "SetpointError", "SolverError"]
