"""Flexibility bands that a distribution grid can deliver, for pandapower."""

from . import examples
from .adapter.controllers import profiles_from_controllers
from .aggregation import aggregate
from .backtesting import backtest
from .batch.many import aggregate_many
from .comparison import compare, upper_bound
from .core.version import __version__ as __version__
from .devices.heat_pumps import add_heat_pump
from .devices.vehicles import add_vehicles
from .dispatch.dispatcher import Dispatcher, disaggregate
from .errors import FlexError, InfeasibleError, InputError, SetpointError, SolverError
from .exchange.area import pq_area
from .exchange.costs import cost_curves
from .exchange.equivalent import add_equivalent
from .files.profile_files import read_profiles, read_setpoints
from .insight.grid_plot import plot_grid
from .insight.ranking import bottlenecks
from .offering import offer, schedule
from .results.area import PQArea
from .results.backtest import Backtest
from .results.comparison import Comparison
from .results.dispatch import Dispatch
from .results.flexibility import Flexibility, load
from .results.reports import StressReport, Validation
from .timeseries import DispatchControl
from .validation.stress import stress_test
from .validation.validate import validate

__all__ = [
    "Backtest",
    "Comparison",
    "Dispatch",
    "DispatchControl",
    "Dispatcher",
    "FlexError",
    "Flexibility",
    "InfeasibleError",
    "InputError",
    "PQArea",
    "SetpointError",
    "SolverError",
    "StressReport",
    "Validation",
    "add_equivalent",
    "add_heat_pump",
    "add_vehicles",
    "aggregate",
    "aggregate_many",
    "backtest",
    "bottlenecks",
    "compare",
    "cost_curves",
    "disaggregate",
    "examples",
    "load",
    "offer",
    "plot_grid",
    "pq_area",
    "profiles_from_controllers",
    "read_profiles",
    "read_setpoints",
    "schedule",
    "stress_test",
    "upper_bound",
    "validate",
]
