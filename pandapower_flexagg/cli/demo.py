"""`flexagg demo`: the main job on an example, from offer to proof."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

import pandas as pd

from ..dispatch.dispatcher import disaggregate
from ..examples import feeder33
from ..offering import offer
from ..results.dispatch import Dispatch
from ..results.flexibility import Flexibility, inputs_of
from ..validation.validate import validate
from .messages import say
from .outputs import Folder, picture_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PICTURE = "flexagg-demo.png"
# By hour, the share of the reserve: up is positive. Most are on an edge, the hardest to deliver.
_REQUESTS = {2: 1.0, 3: 1.0, 7: -1.0, 11: 1.0, 12: 1.0, 13: 0.5, 18: -1.0, 19: -1.0, 20: -0.5}


def demo(args: Namespace) -> int:
    folder = Folder(args.out, [_PICTURE], [])
    net, profiles = feeder33()
    say("A summer day on a 33-bus feeder with solar parks, wind, flexible loads and batteries\n")
    flex = offer(net, profiles, block="4h", progress=args.progress)
    band = flex.band
    say(f"{flex}\n")
    say(_by_clock(band.loc[band.index.hour % 4 == 0, ["up_mw", "down_mw"]], "Block from"))

    share = pd.Series([_REQUESTS.get(time.hour, 0.0) for time in band.index], band.index)
    reserve = band["up_mw"].where(share > 0, band["down_mw"])
    request = (share * reserve).rename("request_mw")
    dispatch = disaggregate(net, flex, band["p_base_mw"] + request, progress=args.progress)
    report = validate(net, dispatch, progress=args.progress)

    steps = report.steps[["setpoint_mw", "import_mw", "min_vm_pu", "max_vm_pu"]]
    say("\nSome requests, and what pandapower's power flow finds for their dispatch\n")
    periods = pd.concat([band["p_base_mw"], request, steps], axis=1)
    say(_by_clock(periods[share != 0], "Period"))
    say(f"\n{report}")
    folder.write({_PICTURE: picture_file(lambda: _draw(flex, dispatch))})
    say(f"\nSaved the plot as {folder.path / _PICTURE}")
    say("For your own net, see flexagg offer --help. To study the paper's methods, use aggregate.")
    return 0 if report.ok else 1


def _by_clock(table: pd.DataFrame, title: str) -> str:
    table = table.set_axis(table.index.strftime("%H:%M").rename(None))
    return table.rename_axis(columns=title).round(3).to_string()


def _draw(flex: Flexibility, dispatch: Dispatch) -> Axes:
    from ..results.axes import BLACK, draw_steps, legend_beside, new_figure, time_axis

    top, bottom = new_figure((9, 8.5)).subplots(2, height_ratios=(5, 2))
    flex.plot(top)
    borders = time_axis(top, flex.band.index, inputs_of(flex).step_hours)
    draw_steps(top, borders, dispatch.setpoints_mw, color=BLACK, label="Setpoint")
    top.set_xlabel("")
    legend_beside(top)
    return dispatch.plot_soc(bottom)
