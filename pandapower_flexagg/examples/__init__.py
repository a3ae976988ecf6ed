"""Ready cases. Each function returns a new ``(net, profiles)`` pair for `aggregate`."""

from .daily import feeder33, mesh5
from .paper import example1, example2, example3
from .simbench_days import simbench

__all__ = ["example1", "example2", "example3", "feeder33", "mesh5", "simbench"]
