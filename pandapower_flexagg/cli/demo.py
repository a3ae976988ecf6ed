"""`flexagg demo`: the main job on an example, from band to proof."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..aggregation import aggregate
from ..dispatch.dispatcher import disaggregate
from ..examples import feeder33
from ..results.dispatch import Dispatch
from ..results.flexibility import Flexibility, inputs_of
from ..validation.validate import validate
from .messages import say
from .outputs import Folder, picture_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PICTURE = "flexagg-demo.png"


def demo(args: Namespace) -> int:
    folder = Folder(args.out, [_PICTURE], [])
    net, profiles = feeder33()
    say("A summer day on a 33-bus feeder with solar parks, wind, flexible loads and batteries\n")
    flex = aggregate(net, profiles, progress=args.progress)
    say(f"{flex}\n")

    # A wave that rests on each edge for some hours: the edges are the hardest to deliver.
    low, high = flex.band["p_min_mw"], flex.band["p_max_mw"]
    share = np.clip(0.5 + 0.7 * np.cos(np.linspace(0, 4 * np.pi, len(low), endpoint=False)), 0, 1)
    dispatch = disaggregate(net, flex, low + share * (high - low), progress=args.progress)
    report = validate(net, dispatch, progress=args.progress)

    steps = report.steps[["setpoint_mw", "import_mw", "min_vm_pu", "max_vm_pu"]]
    table = pd.concat([low, high, steps], axis=1).iloc[::3]
    say(table.set_axis(table.index.strftime("%H:%M").rename(None)).round(3).to_string())
    say(f"\n{report}")
    folder.write({_PICTURE: picture_file(lambda: _draw(flex, dispatch))})
    say(f"\nSaved the plot as {folder.path / _PICTURE}")
    return 0 if report.ok else 1


def _draw(flex: Flexibility, dispatch: Dispatch) -> Axes:
    from ..results.axes import BLACK, draw_steps, legend_beside, new_figure, time_axis

    top, bottom = new_figure((9, 6.5)).subplots(2)
    flex.plot(top)
    borders = time_axis(top, flex.band.index, inputs_of(flex).step_hours)
    draw_steps(top, borders, dispatch.setpoints_mw, color=BLACK, label="Setpoint")
    legend_beside(top)
    return dispatch.plot_soc(bottom)
