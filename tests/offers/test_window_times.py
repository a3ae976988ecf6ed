"""From clock times and timestamps to the periods of each window."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import pandapower_flexagg as fa
from pandapower_flexagg.options.flag_values import joined_windows, windows
from pandapower_flexagg.options.windows import window_numbers
from tests.offers.nets import battery

HOURS = pd.date_range("2026-01-21 22:00", periods=6, freq="h")
BERLIN = HOURS.tz_localize("Europe/Berlin")
ACROSS_MIDNIGHT = [-1, 0, 0, -1, -1, -1]


@pytest.mark.parametrize(
    ("given", "index"),
    [
        ([("23:00", "01:00")], HOURS),
        (("23:00", "1:00"), BERLIN),
        ([[dt.time(23), dt.time(1)]], HOURS.to_period()),
        ([("23:00", "01:00")], pd.RangeIndex(22, 28)),
        ([("2026-01-21 23:00", "2026-01-22T01:00")], BERLIN),
        ([("2026-01-21 22:00Z", "2026-01-22 00:00Z")], BERLIN),
        ([HOURS[[1, 3]]], HOURS),
        (np.array([HOURS[[1, 3]]]), HOURS),
    ],
)
def test_every_form_gives_the_same_periods(given, index):
    assert window_numbers(given, index, 1.0).tolist() == [ACROSS_MIDNIGHT] * 2


def test_windows_that_touch_stay_apart():
    touching = {"up": [("23:00", "24:00"), ("00:00", "02:00")]}
    assert window_numbers(touching, HOURS, 1.0).tolist() == [[-1] * 6, [-1, 0, 1, 1, -1, -1]]
    assert window_numbers([("00:00", "24:00")], HOURS, 1.0)[0].tolist() == [0, 0, 1, 1, 1, 1]


@pytest.mark.parametrize(("day", "periods", "night"), [("03-29", 92, 8), ("10-25", 100, 16)])
def test_windows_follow_the_local_clock(day, periods, night):
    index = pd.date_range(f"2026-{day}", periods=periods, freq="15min", tz="Europe/Berlin")
    numbers = window_numbers([("01:00", "04:00"), ("17:00", "19:00")], index, 0.25)[0]
    assert (numbers == 0).sum() == night
    assert index[numbers == 1].hour.tolist() == [17] * 4 + [18] * 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"windows": "17:00-19:00"}, "Give pairs"),
        ({"windows": []}, "is empty"),
        ({"windows": [("01:00",)]}, "Give pairs"),
        ({"windows": [(1, 2)]}, "neither a clock time"),
        ({"windows": [("1 pm", "25:00")]}, "neither a clock time"),
        ({"windows": [("2026-13-01", "2026-14-01")]}, "neither a clock time"),
        ({"windows": [("01:00", "01:00")]}, "is empty"),
        ({"windows": [("01:00", "2026-06-01 02:00")]}, "mixes"),
        ({"windows": [("2026-06-02", "2026-06-01")]}, "does not end after"),
        ({"windows": [("2026-06-01 00:00Z", "2026-06-01 02:00Z")]}, "the profiles have none"),
        ({"windows": [("00:30", "02:00")]}, "within the period from 00:00"),
        ({"windows": [("00:00", "02:10")]}, "within the period from 02:00"),
        ({"windows": [("00:00", "02:00"), ("01:00", "03:00")]}, "overlaps"),
        ({"windows": {"upward": [("01:00", "02:00")]}}, "takes the keys"),
        ({"windows": {"up": [("01:00", "02:00")]}, "symmetric": True}, "the same windows"),
        ({"max_rebound_mw": 1.0}, "needs windows"),
        ({"windows": [("01:00", "02:00")], "max_rebound_mw": -1}, "0 or more"),
        ({"windows": [("01:00", "02:00")], "max_rebound_mw": np.nan}, "0 or more"),
        ({"windows": [("01:00", "02:00")], "max_rebound_mw": [1, 1]}, "2 values for 4 periods"),
    ],
)
def test_bad_windows_are_named(options, cause):
    with pytest.raises(fa.InputError, match=cause):
        fa.offer(*battery(), **options)


@pytest.mark.parametrize("activation_hours", [None, 1.0])
def test_a_horizon_without_a_window_says_so(activation_hours):
    flex = fa.offer(*battery(), windows=[("17:00", "19:00")], activation_hours=activation_hours)
    assert flex.value == 0
    assert "No window lies within" in flex.notes[0]


def test_flags_name_both_directions_or_one():
    words = [
        windows("17:00-19:00,up=2026-01-21T11:00/2026-01-21T14:00"),
        windows("down=1:00-2:00,3:00-4:00"),
    ]
    assert joined_windows(words) == {
        "down": [("17:00", "19:00"), ("1:00", "2:00"), ("3:00", "4:00")],
        "up": [("17:00", "19:00"), ("2026-01-21T11:00", "2026-01-21T14:00")],
    }
