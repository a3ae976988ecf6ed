"""The summary and the plot of an offer, with and without windows."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pandapower_flexagg as fa
from tests.offers.nets import battery

APART = {"down": [("01:00", "03:00")], "up": [("02:00", "06:00")]}


def offer(index=None, **options):
    hours = 1 if isinstance(index, pd.RangeIndex) else None
    return fa.offer(*battery(periods=8, index=index), network="dc", step_hours=hours, **options)


def rows(flex):
    lines = repr(flex).splitlines()[1:]
    return dict(map(str.strip, line.strip().split("  ", 1)) for line in lines)


def panels(flex, **options):
    return flex.plot(Figure().subplots(), **options).figure.axes


def labels(ax):
    return ax.get_legend_handles_labels()[1]


def bars(ax):
    """Start, width and height of each, for up and then down."""
    return [
        np.array([(bar.get_x(), bar.get_width(), bar.get_height()) for bar in container])
        for container in ax.containers
    ]


def test_without_windows_nothing_speaks_of_them():
    flex = offer(block=3, symmetric=True, activation_hours=1)
    summary = rows(flex)
    of_product = ["baseline", "up", "down", "blocks", "activation"]
    assert [*summary] == [*of_product, "value", "bottleneck", "model"]
    assert summary["blocks"] == "3, symmetric"
    assert summary["activation"] == "1 h each way"
    upper, lower = panels(flex)
    assert labels(upper) == ["Upper edge", "Baseline", "Lower edge"]
    assert labels(lower) == ["Up: more import", "Down: less import"]


def test_the_summary_has_the_reserves_within_the_windows():
    flex = offer(windows=[("05:00", "07:00"), ("00:00", "02:00")], activation_hours=1)
    summary = rows(flex)
    assert summary["up"] == "1 MW more import"
    assert summary["down"] == "1 MW less import"
    assert summary["windows"] == "00:00 to 02:00, 05:00 to 07:00"
    assert summary["rebound"] == "at most 0.3333 MW more import, 0.3333 MW less import"
    assert summary["blocks"] == "2"
    assert summary["activation"] == "1 h each way, per window"


def test_each_direction_has_its_own_windows_and_blocks():
    summary = rows(offer(windows=APART, block="4h"))
    assert summary["up windows"] == "02:00 to 06:00"
    assert summary["down windows"] == "01:00 to 03:00"
    assert summary["blocks"] == "2 up, 1 down"
    assert summary["rebound"] == "none"


def test_a_direction_without_a_window_has_no_reserve_and_no_bars():
    flex = offer(windows={"down": APART["down"]})
    assert rows(flex)["up"] == rows(flex)["up windows"] == "none"
    _, lower = panels(flex)
    assert labels(lower) == ["Window", "Down: less import"]


def test_an_offer_whose_windows_have_passed_is_shown():
    flex = offer(windows=[("17:00", "19:00")])
    assert rows(flex)["windows"] == "none"
    assert rows(flex)["blocks"] == "0"
    _, lower = panels(flex)
    assert not lower.containers


@pytest.mark.parametrize(
    ("index", "text"),
    [
        (pd.RangeIndex(8), "periods 0 to 5"),
        (pd.period_range("2026-06-01", periods=8, freq="h"), "00:00 to 06:00"),
        (pd.date_range("2026-03-29", periods=8, freq="h", tz="Europe/Berlin"), "00:00 to 06:00"),
        (
            pd.date_range("2026-06-01", periods=20, freq="6h"),
            ", ".join(f"2026-06-0{day} 00:00 to 06:00" for day in (1, 2, 3)) + ", and 2 more",
        ),
    ],
)
def test_windows_are_named_as_the_periods_are(index, text):
    assert rows(offer(index, windows=[("00:00", "06:00")]))["windows"] == text


def test_a_new_offer_says_what_is_left_of_the_open_window():
    net, profiles = battery(periods=8)
    flex = fa.offer(net, profiles, windows=[("00:00", "03:00")], activation_hours=2, network="dc")
    dispatcher = fa.Dispatcher(net, flex)
    dispatcher.step(flex.band.p_min_mw.iloc[0])
    activation = rows(dispatcher.reaggregate())["activation"]
    assert activation == "2 h each way, per window; at first 2 h up, 1 h down"


def test_bars_and_their_labels_lie_within_the_windows():
    flex = offer(pd.RangeIndex(8), windows=APART, block=4, weights=[1, 1, 1, 1, 2, 2, 1, 1])
    upper, lower = panels(flex)
    up, down = bars(lower)
    assert up == pytest.approx(np.array([[2, 2, 0], [4, 2, 0.5]]), abs=1e-3)
    assert down == pytest.approx(np.array([[1, 2, -0.5]]), abs=1e-3)
    assert [text.get_text() for text in lower.texts] == ["0", "0.5", "0.5"]
    (shade,) = upper.patches
    corners = shade.get_patch_transform().transform(shade.get_path().vertices)
    assert set(corners[:, 0]) == {1, 6}


def test_the_rebound_is_drawn_around_the_baseline_and_beside_the_reserve():
    flex = offer(pd.RangeIndex(8), windows=[("01:00", "03:00")], final_soc_percent="initial")
    for ax, centre in zip(panels(flex, behind=flex), [1.0, 0.0], strict=True):
        (area,) = [each for each in ax.collections if each.get_label() == "Rebound, at most"]
        x, y = area.get_paths()[0].vertices.T
        assert (y.min(), y.max()) == pytest.approx((centre, centre + 0.2), abs=1e-3)
        assert x[y > centre + 0.1].min() == 3
