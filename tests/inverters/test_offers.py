"""Offers and bands with inverter curves, together with everything else."""

import copy

import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.timeseries import OutputWriter, run_timeseries

import pandapower_flexagg as fa
from pandapower_flexagg.batch.jobs import Job
from tests.inverters.nets import controlled, plant, q_of_u, two_feeders
from tests.nets import assert_same_dispatch, assert_valid, width, zigzag

ERROR = {"load": 0.2, "sgen": 0.1}


@pytest.mark.parametrize(
    ("settings", "call", "options"),
    [
        ("Q(U)", fa.offer, {}),
        ("Q(U)", fa.offer, {"forecast_error": ERROR, "activation_hours": 1}),
        ("Q(U)", fa.aggregate, {"forecast_error": {"load": 0.1}}),
        ("cos phi(P)", fa.aggregate, {}),
        ("Q first", fa.offer, {"forecast_error": ERROR}),
        ("cos phi(P)", fa.offer, {"windows": [("01:00", "02:00")], "final_soc_percent": 50}),
    ],
)
def test_the_stress_test_passes(settings, call, options):
    net, profiles = two_feeders(settings)
    flex = call(net, profiles, **options)
    assert width(flex).max() > 2
    report = fa.stress_test(net, flex, sequences=7)
    assert report.ok, report.violations.to_string()


def test_with_a_tap_controller_and_a_pq_area():
    net, profiles = two_feeders()
    net.trafo["tap_changer_type"] = "Ratio"
    DiscreteTapControl(net, 0, 0.99, 1.01)
    flex = fa.offer(net, profiles)
    assert fa.stress_test(net, flex, sequences=2).ok
    net.storage[["min_q_mvar", "max_q_mvar"]] = -1.0, 1.0
    flex = fa.offer(net, profiles)
    for p_mw, q_mvar in fa.pq_area(net, flex, 0).vertices.to_numpy()[::15]:
        assert_valid(net, fa.Dispatcher(net, flex).step(p_mw, q_mvar=q_mvar))


@pytest.mark.filterwarnings("ignore:.*the schedule was narrowed")
def test_the_worst_error_lies_at_the_corner_of_a_curve():
    """Beyond half its power, the plant lowers its voltage by more than it raises it."""
    net = plant("cos phi(P)", mw=3.0)
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 3.0, 8.0
    net.bus["max_vm_pu"] = 1.019
    net.sgen["max_p_mw"] = 6.0
    profiles = {("sgen", "p_mw"): net.sgen[["p_mw"]].T.reset_index(drop=True) + 0.5}
    planned = fa.schedule(net, profiles, step_hours=1, forecast_error={"sgen": 0.5})
    cap = planned.profiles["sgen", "max_p_mw"].iloc[0, 0]
    for mw in (1.75, 3.0, 3.5, 5.25):
        net.sgen["p_mw"] = min(mw, cap)
        assert controlled(net).res_bus.vm_pu[1] < 1.019 + 1e-5
    assert cap > 1.5


@pytest.mark.parametrize("network", ["dc", "lindistflow", "socp"])
def test_other_models_give_way_to_the_ac_one_with_a_note(network):
    flex = fa.offer(plant(), network=network)
    assert any("Inverter curves cannot be run in" in note for note in flex.notes)
    assert flex.value == pytest.approx(fa.offer(plant()).value)


def test_a_saved_offer_keeps_the_curves_that_the_nets_file_loses(tmp_path):
    net, profiles = two_feeders("Q first")
    flex = fa.offer(net, profiles)
    flex.save(tmp_path / "flex.json")
    expected = fa.disaggregate(net, flex, zigzag(flex))
    from_file = pp.from_json_string(pp.to_json(controlled(net, expected, 1)))
    dispatcher = fa.Dispatcher(from_file, fa.load(tmp_path / "flex.json"))
    for setpoint in zigzag(flex):
        dispatcher.step(setpoint)
    dispatcher.save(tmp_path / "state.json")
    dispatch = fa.Dispatcher.load(from_file, tmp_path / "state.json").dispatch
    assert_same_dispatch(dispatch, expected)
    assert_valid(from_file, dispatch)
    dispatch.profiles["sgen", "q_mvar"].iloc[1, 0] += 0.1
    for each in (net, from_file):
        assert "controlled_q_mvar" in set(fa.validate(each, dispatch).violations.quantity)


def test_another_curve_is_another_grid_and_another_job():
    net = plant()
    flex = fa.offer(net)
    other = copy.deepcopy(net)
    other.controller.object[0].q_model = q_of_u(0.2)
    with pytest.raises(fa.InputError, match="settings of its DERController have changed"):
        fa.Dispatcher(other, flex)
    assert Job.of((net, None)).fingerprint() != Job.of((other, None)).fingerprint()


def test_a_time_series_follows_the_dispatch():
    net, profiles = two_feeders()
    planned = fa.schedule(net, profiles)
    fa.DispatchControl(net, planned)
    writer = OutputWriter(net, log_variables=[("res_ext_grid", "p_mw")])
    run_timeseries(net, range(3), verbose=False, numba=False)
    imported = writer.output["res_ext_grid.p_mw"][0]
    assert imported.tolist() == pytest.approx(planned.setpoints_mw.tolist(), abs=1e-4)
