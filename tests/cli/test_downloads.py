"""Market and meter files on the command line."""

from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.usefixtures("quick_files")
DAY = "net.json --profiles sun.csv --network dc"


def write(name, *lines):
    Path(name).write_text("".join(f"{line}\n" for line in lines))


def test_one_price_per_block_on_each_day(flexagg, threads):
    """The periods begin in the middle of a block. The roof's 0.5 and 2 MW are reserve up."""
    rows = [
        f"2026-06-0{day};2026-06-0{day};{word}_{start:02}_{start + 4:02};{price}"
        for day in (1, 2, 3)
        for word, price in (("POS", 100), ("NEG", day))
        for start in range(0, 24, 4)
    ]
    write("w.csv", "DATE_FROM;DATE_TO;PRODUCT;PRICE", *rows)
    status, text, errors = flexagg(f"offer {DAY} --weights w.csv --split-days --out days")
    assert (status, errors) == (0, "") and "up to 240 min" in text
    assert pd.read_csv("days/summary.csv")["value"].tolist() == pytest.approx([0.5, 2 * 2])


def test_rows_at_the_starts_of_the_blocks(flexagg, threads):
    write("sun.csv", "time,sgen.0.p_mw", *(f"2026-06-01 0{hour}:00,1" for hour in range(1, 6)))
    write("w.csv", "time,EUR", "2026-06-01 01:00,1", "2026-06-01 02:00,2", "2026-06-01 04:00,3")
    assert "no row for 2026-06-01 03:00" in flexagg(f"offer {DAY} --weights w.csv --out o")[2]
    text = flexagg(f"offer {DAY} --weights w.csv --block 2h --split-days --workers 1 --out o")[1]
    assert f"value {1 + 2 * 2 + 2 * 3}" in text


def test_each_profile_file_takes_its_own_part_of_the_weights(flexagg, threads):
    write("later.csv", "time,sgen.0.p_mw", "2026-06-03 10:00,1", "2026-06-03 11:00,1")
    write("w.csv", "date,weight", "2026-06-01,2", "2026-06-02,3", "2026-06-03,5", "2026-06-04,")
    command = "aggregate net.json --profiles sun.csv later.csv --network dc --weights w.csv --out o"
    assert flexagg(command)[::2] == (0, "")
    assert pd.read_csv("o/summary.csv")["value"].tolist() == pytest.approx([1 + 6, 10])


def test_a_failed_meter_follows_the_forecast(flexagg):
    times = ["01.06.2026 21:00-22:00", "01.06.2026 22:00-23:00", "01.06.2026 23:00-00:00"]
    rows = [f"{time};{cell}" for time, cell in zip(times, ["defekt", "1,1", ""], strict=True)]
    write("true.csv", "time;load.0.p_mw", *rows, "02.06.2026 00:00-01:00;0,9", "Summe;2")
    write("w.csv", "time,weight", "2026-06-01 00:00,1", "2026-06-02 00:00,2")
    flags = "--actual true.csv --forecast-error load=0.1 --weights w.csv --every 1 --horizon 2"
    status, _, errors = flexagg(f"backtest net.json --profiles sun.csv {flags} --out test")
    assert status == 0 and "1 of 3 values" in errors
    assert pd.read_csv("test/backtest.csv")["in_range"].all()
