"""Drawing a grid, and marks on it."""

from __future__ import annotations

import copy
import json
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from pandapower import pandapowerNet
from pandapower.plotting import create_line_collection

from ..core.arrays import Floats
from ..core.case import Element
from ..diagnostics.gains import Gain
from ..results.axes import BLACK, BLUE, GREEN, ORANGE, PURPLE, VERMILION, plain
from .badges import draw_badges
from .layout import BUS_COLUMNS, bus_switches, coordinates, layout_of, open_lines
from .ranking import name_of

_DEVICES = {
    "storage": ("Storages", BLUE),
    "sgen": ("Static generators", ORANGE),
    "load": ("Loads", GREEN),
    "gen": ("Generators", PURPLE),
}
_GREY = "0.62"
_LARGEST_AREA = 420.0  # square points of the largest mark
_TOTAL_AREA = 9_000.0  # of all marks together, at most
_LEAST_AREA = 3.0
_LONGEST_NAME = 28  # characters
_QUANTITIES = {
    "max_loading_percent": "loading",
    "max_vm_pu": "high voltage",
    "min_vm_pu": "low voltage",
    "max_e_mwh": "capacity",
}


class GridMap:
    """The grid on some axes, and the entries of its legend."""

    def __init__(self, ax: Axes, net: pandapowerNet) -> None:
        self._ax = ax
        self._net = net
        layout = layout_of(net)
        self._points = layout.points
        self._routes = self._line_routes(use_given=layout.is_given)
        self._width = float(np.interp(np.log10(len(net.bus)), [1.5, 3.7], [1.6, 0.4]))
        self._entries: list[Artist] = []
        self._draw_grid()
        ax.set_aspect(layout.aspect, adjustable="datalim")
        ax.margins(0.07)
        ax.autoscale_view()
        ax.set_axis_off()

    def _line_routes(self, *, use_given: bool) -> dict[int, Floats]:
        """Each line's own course, or else the straight one."""
        line = self._net.line
        straight = np.stack([self._at(line["from_bus"]), self._at(line["to_bus"])], axis=1)
        routes = dict(zip(line.index, straight, strict=True))
        for row, cell in line["geo"].items() if use_given and "geo" in line else ():
            route = coordinates(cell)
            if route is not None and route.ndim == 2 and len(route) > 1:
                routes[row] = route
        return routes

    def _at(self, buses: Any) -> Floats:
        return self._points.loc[buses].to_numpy(float)

    def _draw_grid(self) -> None:
        net = self._net
        opened = open_lines(net)
        self._draw_lines(net.line.index.difference(opened), color=_GREY, linewidths=self._width)
        if len(opened):
            self._draw_lines(opened, color=_GREY, linewidths=self._width, linestyles=":")
            self._add_entry("Open line", color=_GREY, linestyle=":")
        links = [self._at(pair) for pair in bus_switches(net).to_numpy()]
        for table, columns in BUS_COLUMNS.items():
            if table != "line":
                links += [self._at(buses) for buses in net[table][list(columns)].to_numpy()]
        self._ax.add_collection(LineCollection(links, colors=_GREY, linewidths=self._width))
        self._scatter(self._points.to_numpy(), s=(2.2 * self._width) ** 2, c=_GREY, lw=0)

        trafos = [Element(table, row) for table in ("trafo", "trafo3w") for row in net[table].index]
        if trafos:
            places = np.array([self.place_of(trafo) for trafo in trafos])
            area = (4 * self._width) ** 2
            self._scatter(places, s=area, c="white", marker="D", edgecolors="0.3", lw=0.7, zorder=6)
            self._add_entry("Transformer", marker="D", mfc="white", mec="0.3", markersize=5)
        if len(net.ext_grid):
            self._scatter(self._at(net.ext_grid["bus"]), s=50, c=BLACK, marker="s", zorder=5)
            self._add_entry("External grid", marker="s", color=BLACK)

    def _scatter(self, places: Floats, **style: Any) -> None:
        self._ax.scatter(places[:, 0], places[:, 1], **style)

    def _draw_lines(self, rows: pd.Index, **style: Any) -> None:
        if not len(rows):
            return
        routes = [{"coordinates": self._routes[row].tolist(), "type": "LineString"} for row in rows]
        drawn = copy.copy(self._net)
        drawn.line = pd.DataFrame({"geo": [json.dumps(route) for route in routes]}, rows)
        self._ax.add_collection(create_line_collection(drawn, **style))

    def place_of(self, element: Element) -> Floats:
        """The middle of a branch, or the bus of anything else."""
        if element.table == "line":
            route = self._routes[element.row]
            return np.asarray(route[(len(route) - 1) // 2] + route[len(route) // 2]) / 2
        if element.table == "bus":
            return self._at(element.row)
        columns = list(BUS_COLUMNS.get(element.table, ["bus"]))
        return np.asarray(self._at(self._net[element.table].loc[element.row, columns]).mean(axis=0))

    def draw_devices(self, mw: pd.Series, curtailed: pd.Series, *, verb: str, cut: str) -> None:
        """Marks whose areas are the MW at each bus, from series by table and row.

        In the legend, the `verb` follows each table's title, and `cut` names what is curtailed.
        """
        of_tables = {table: self._per_bus(mw, table) for table in _DEVICES}
        curtailed = self._per_bus(curtailed, "sgen")
        sizes = np.concatenate([*of_tables.values(), curtailed])
        if not len(sizes):
            return
        area_per_mw = min(_LARGEST_AREA / sizes.max(), _TOTAL_AREA / sizes.sum())

        discs = []
        for table, per_bus in of_tables.items():
            title, colour = _DEVICES[table]
            discs += [(each, bus, colour) for bus, each in per_bus.items()]
            if len(per_bus):
                label = _total(f"{title} {verb}".strip(), per_bus)
                self._add_entry(label, marker="o", color=colour, markersize=8)
        if discs:
            # Smaller ones lie on top.
            disc_mw, buses, colours = map(list, zip(*sorted(discs, reverse=True), strict=True))
            areas = np.maximum(area_per_mw * np.array(disc_mw), _LEAST_AREA)
            self._scatter(self._at(buses), s=areas, c=colours, edgecolors="white", lw=0.4, zorder=3)
        if len(curtailed):
            areas = np.maximum(area_per_mw * curtailed.to_numpy(), _LEAST_AREA)
            places = self._at(curtailed.index)
            self._scatter(places, s=areas, c="none", edgecolors=BLACK, marker="v", lw=0.9, zorder=4)
            self._add_entry(_total(cut, curtailed), marker="v", mfc="none", mec=BLACK, markersize=8)

        example = float(f"{sizes.max() / 2:.1g}")
        size = np.sqrt(area_per_mw * example)
        self._add_entry(_power(example), marker="o", mfc="none", mec="0.4", markersize=size)

    def _per_bus(self, mw: pd.Series, table: str) -> pd.Series:
        own = mw[mw.index.get_level_values("table") == table]
        buses = self._net[table]["bus"].loc[own.index.get_level_values("row")]
        return own.groupby(buses.to_numpy()).sum()

    def draw_reached(self, elements: list[Element]) -> None:
        """Colour the lines, and mark the other elements, that are at a limit."""
        lines = pd.Index([each.row for each in elements if each.table == "line"])
        self._draw_lines(lines, color=VERMILION, linewidths=self._width + 2, zorder=4)
        if len(lines):
            self._add_entry("Line at its limit", color=VERMILION, linestyle="-", linewidth=3)
        buses = [each for each in elements if each.table == "bus"]
        trafos = [each for each in elements if each.table.startswith("trafo")]
        others = [
            each for each in elements if each.table not in ("line", "bus", "trafo", "trafo3w")
        ]
        self._mark(buses, "Voltage at its limit", "X")
        self._mark(trafos, "Transformer at its limit", "D")
        self._mark(others, "Other element at its limit", "P")

    def _mark(self, elements: list[Element], label: str, marker: str) -> None:
        if not elements:
            return
        places = np.array([self.place_of(each) for each in elements])
        area = 25 + 25 * self._width
        self._scatter(
            places, s=area, c=VERMILION, marker=marker, edgecolors="white", lw=0.5, zorder=7
        )
        self._add_entry(label, marker=marker, color=VERMILION)

    def finish(self, numbered: list[Gain]) -> None:
        """Add the legend, and number the best bottlenecks on the map and in it."""
        for number, gain in enumerate(numbered, 1):
            self._add_entry(
                self._describe(gain), marker=f"${number}$", color=VERMILION, markersize=9
            )
        self._ax.legend(
            handles=self._entries,
            loc="upper left",
            bbox_to_anchor=(1.01, 1.0),
            frameon=False,
            borderaxespad=0,
            labelspacing=0.9,
            fontsize="small",
        )
        if numbered:
            places = np.array([self.place_of(gain.limit.element) for gain in numbered])
            draw_badges(self._ax, places, self._points.to_numpy(), VERMILION)

    def _describe(self, gain: Gain) -> str:
        limit = gain.limit
        name = " ".join(name_of(self._net, limit.element).split())
        if len(name) > _LONGEST_NAME:
            name = name[: _LONGEST_NAME - 1] + "…"
        title = f"{limit.element} ({plain(name)})" if name else str(limit.element)
        quantity = _QUANTITIES.get(limit.quantity, limit.quantity)
        if limit.outage:
            quantity += f" without {limit.outage}"
        text = f"{title}\n{quantity}: gains {gain.alone:.3g}"
        if gain.partners:
            text += f", with {len(gain.partners)} more {gain.together:.3g}"
        return text

    def _add_entry(self, label: str, **style: Any) -> None:
        style.setdefault("linestyle", "none")
        self._entries.append(Line2D([], [], label=label, **style))


def _total(title: str, mw_per_bus: pd.Series) -> str:
    buses = "1 bus" if len(mw_per_bus) == 1 else f"{len(mw_per_bus)} buses"
    return f"{title}: {_power(mw_per_bus.sum())} at {buses}"


def _power(mw: float) -> str:
    return f"{mw:.3g} MW" if mw >= 0.1 else f"{1e3 * mw:.3g} kW"
