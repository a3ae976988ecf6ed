"""The command line words a message from its terms, and leaves its text alone."""

import logging
import pickle

import pandas as pd
import pytest

import pandapower_flexagg as fa
from pandapower_flexagg.adapter.cautions import warn_caller
from pandapower_flexagg.cli.messages import command_line_words, describe, reporting
from pandapower_flexagg.errors import (
    Advice,
    Command,
    Cure,
    Fault,
    Keyword,
    Message,
    Setting,
    choice,
    worded,
)


@pytest.mark.parametrize(
    ("term", "python", "command_line"),
    [
        (Keyword("time_limit_s"), "time_limit_s", "--time-limit-s"),
        (Keyword("baseline", "`{}`"), "`baseline`", "--baseline"),
        (Keyword("setpoints_mw"), "setpoints_mw", "--setpoints"),
        (Setting("ext_grid", [0, 1]), "ext_grid=[0, 1]", "--ext-grid 0 1"),
        (Setting("ext_grid", 0), "ext_grid=0", "--ext-grid 0"),
        (Setting("strict", value=False), "strict=False", "--no-strict"),
        (Setting("decimal", ","), "decimal=','", "--decimal ','"),
        (choice("network", "ac"), 'network="ac"', '--network "ac"'),
        (Command("schedule"), "`schedule`", "flexagg schedule"),
        (Advice(Cure.NEW_BAND, "Any words"), "Any words", "Make a new band"),
    ],
)
@pytest.mark.parametrize("kind", [fa.InputError, fa.InfeasibleError, fa.SolverError])
def test_a_term_survives_the_way_from_a_worker(kind, term, python, command_line):
    error = pickle.loads(pickle.dumps(kind("Try " + Message(term) + ".")))
    assert str(error) == f"Try {python}."
    assert describe(error) == f"Try {command_line}."


def test_every_cure_has_its_words():
    for cure in Cure:
        assert "`" not in command_line_words(Advice(cure, "`python`"))


def test_a_list_of_faults_keeps_its_terms():
    faults = [Fault(Message("pass ", Keyword("step_hours")), "profiles"), Fault("other")]
    line = "2 faults in the input: profiles: pass --step-hours | other"
    assert describe(fa.InputError(faults)) == line


def test_warnings_and_log_records_keep_their_terms(capsys):
    with reporting(debug=False):
        warn_caller(Fault(Message("see ", Keyword("step_hours")), "load", (1,)))
        logging.getLogger("pandapower_flexagg").warning("%d: pass %s", 3, Keyword("timezone"))
    assert capsys.readouterr().err.splitlines() == [
        "flexagg: warning: load, index 1: see --step-hours",
        "flexagg: warning: 3: pass --timezone",
    ]


def test_a_file_that_is_named_like_a_keyword_keeps_its_name(flexagg):
    assert "Cannot read forecast_error.json" in flexagg("offer forecast_error.json --out o")[2]


def test_a_backtest_points_to_its_file_of_notes():
    numbers = dict.fromkeys(["up_mw", "down_mw", "requested_mw", "delivered_mw"], 0.0)
    verdicts = dict.fromkeys(["delivered", "in_range", "limits_kept"], True)
    report = fa.Backtest(pd.DataFrame([numbers | verdicts]), pd.DataFrame(), ("a note",) * 5, 1.0)
    assert str(report).endswith("and 2 more; see `notes`")
    assert worded(str(report), command_line_words).endswith("and 2 more; see notes.csv")
