import io

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from pandapower_flexagg.core.progress import progress_bar
from pandapower_flexagg.results.plots import plot_bands
from pandapower_flexagg.results.soc_plots import plot_soc_regions
from tests.results.samples import (
    AUTUMN,
    make_dispatch,
    make_flex,
    make_stress_report,
    make_validation,
)


@pytest.fixture(autouse=True)
def headless():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def assert_legend_is_clear(ax):
    ax.figure.draw_without_rendering()
    if legend := ax.get_legend():
        box = legend.get_window_extent()
        assert ax.get_window_extent().x1 <= box.x0 < box.x1 <= ax.figure.bbox.x1


@pytest.mark.parametrize(
    ("index", "storages"), [(AUTUMN, 600), (AUTUMN[:1], 2), (pd.RangeIndex(1), 0)]
)
def test_plots_have_units_and_a_legend_beside_the_data(index, storages):
    flex = make_flex(index, storages)
    dispatch = make_dispatch(index, storages)
    plots = [
        flex.plot,
        flex.plot_soc,
        dispatch.plot,
        dispatch.plot_soc,
        make_validation(index).plot,
    ]
    for plot, unit in zip(plots, ["MW", "%", "MW", "%", "kW"], strict=True):
        ax = plot()
        assert f"({unit})" in ax.get_ylabel()
        assert_legend_is_clear(ax)


def test_the_band_covers_whole_periods_on_the_local_clock():
    index = pd.date_range("2016-07-01", periods=24, freq="h", tz="Asia/Kolkata")
    flex = make_flex(index)
    ax = Figure().subplots()
    flex.band["p_base_mw"] = 0.5
    assert flex.plot(ax) is ax
    assert not plt.get_fignums()
    lines = {line.get_label(): line for line in ax.lines}
    x, y = lines["Upper edge"].get_data()
    assert mdates.num2date(x[-1]) == pd.Timestamp("2016-07-02", tz="Asia/Kolkata")
    assert list(y) == [*flex.band.p_max_mw, flex.band.p_max_mw.iloc[-1]]
    assert set(lines["Baseline"].get_ydata()) == {0.5}
    ticks = {label.get_text(): label.get_position()[0] for label in ax.get_xticklabels()}
    assert ticks["12:00"] == pytest.approx(x[12], abs=1e-9)


def test_the_drawn_tables_add_up_to_the_setpoint():
    lines = {line.get_label(): line.get_ydata() for line in make_dispatch().plot().lines}
    total = lines["load"] + lines["sgen"] + lines["storage"]
    assert total == pytest.approx(lines["Import setpoint"])


def test_failures_are_marked():
    labels = make_validation().plot().get_legend_handles_labels()[1]
    assert labels == ["Mismatch", "Tolerance", "Import missed", "Voltage limit"]
    ax = make_stress_report().plot()
    assert ax.get_yticklabels()[-1].get_text() == "one switch 1 (failed)"
    assert ax.lines[0].get_xdata()[-1] == pytest.approx(4.0)
    assert_legend_is_clear(ax)


def test_comparisons_take_any_name_and_degenerate_regions():
    assert_legend_is_clear(plot_bands({"$^$": make_flex().band, "b": make_flex().band / 2}, 1.0))
    shapes = [[[0, 0], [80, 0], [0, 80]], [[10, 10], [50, 50]], [[30, 30]], []]
    ax = plot_soc_regions({"envelope": [np.array(x) for x in shapes]}, AUTUMN, (10, 12))
    assert [len(panel.lines) for panel in ax.child_axes] == [1, 1, 1, 0]
    assert ax.child_axes[2].lines[0].get_marker() == "o"
    assert_legend_is_clear(ax)


def test_summaries_are_short_and_escape_text():
    flex = make_flex(notes=("<script>",))
    assert repr(flex).startswith("Flexibility: 4 periods of 1 h from 2016-10-30 01:00 CEST\n")
    assert "2 to 2.429 MW" in repr(flex)
    assert "<script>" not in flex._repr_html_()
    assert "&lt;script&gt;" in flex._repr_html_()
    assert repr(make_dispatch()).endswith("12.5")
    assert repr(make_validation()).startswith("Validation: FAILED in 1 period\n")
    assert "4 kW (allowed: 1 kW)" in repr(make_stress_report())


@pytest.mark.parametrize(
    ("enabled", "terminal", "shown"),
    [(None, False, False), (None, True, True), (True, False, True), (False, True, False)],
)
def test_progress_shows_only_where_someone_watches(monkeypatch, enabled, terminal, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    with progress_bar("Working", 3, enabled=enabled) as bar:
        assert bar.disable is not shown
        assert ("Working" in stream.getvalue()) == bool(enabled)
