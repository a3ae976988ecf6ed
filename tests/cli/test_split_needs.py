"""A day that `--split-days` cuts off leaves the next day's needs within reach."""

import pandapower as pp
import pandas as pd
import pytest

from tests.nets import busbar, storage

pytestmark = pytest.mark.usefixtures("quick_files")


def test_a_heat_store_is_not_emptied_before_a_cold_night(flexagg, threads):
    net = busbar()
    storage(net, 0, min_p_mw=0.0)  # holds 1 of 2 MWh, and charges 1 MW
    pp.to_json(net, "net.json")
    times = pd.date_range("2026-01-10 22:00", periods=4, freq="h")
    heat = {"storage.0.p_mw": [0.5, 0.5, 1, 1], "storage.0.drain_mw": [0.5, 0.5, 1.4, 1.4]}
    pd.DataFrame(heat, times).to_csv("heat.csv", index_label="time")
    assert flexagg("offer net.json --profiles heat.csv --network dc --split-days --out o")[0] == 0
    # The two cold hours take 0.8 MWh from the store.
    assert pd.read_csv("o/2026-01-10/band.csv")["down_mw"].sum() == pytest.approx(0.2, abs=1e-4)
