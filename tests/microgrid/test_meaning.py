"""What each column of a net does to a run, in cases solved by hand. The load is 10 kW, and energy costs 0.50."""

import numpy as np
import pandapower as pp
import pytest
import small_nets
from small_nets import add_battery, add_generator, add_load, feeder, kw

import mg_cosim
from mg_cosim.microgrid.defaults import complete
from mg_cosim.microgrid.model import Microgrid

LAST_HALF_HOUR = ["grid@23:30-24:00"]
CONTROLLERS = ["bilayer", "rule-based"]


def run(net, controller="rule-based", **options):
    """One hour, in four steps."""
    settings = {"step_s": 900, "forecast_error": 0}
    return small_nets.run(net, 1, controller, settings=settings, **options)


def understood(net):
    completed, notes = complete(net)
    return Microgrid(completed), " ".join(notes)


def test_every_kind_of_consumer_is_demand_and_can_go_unserved():
    net = feeder(load_kw=10)
    pp.create_asymmetric_load(net, 1, 0.001, 0.002, 0.003, scaling=0.5, profile="demand")
    pp.create_motor(net, 1, 0.008, 0.8, efficiency_percent=80, loading_percent=50)
    pp.create_ward(net, 1, ps_mw=0.004, qs_mvar=0, pz_mw=0.003, qz_mvar=0)
    pp.create_motor(net, 1, 0.1, 0.8, in_service=False)
    result = run(net, outages=LAST_HALF_HOUR)
    assert (result.kpis["demand_kwh"], result.kpis["unserved_kwh"]) == pytest.approx((25, 12.5), abs=1e-3)
    assert kw(result.res["motor"]["q_mvar"].iloc[0]) == pytest.approx([3.75, 0])


def test_a_wards_impedance_draws_with_the_square_of_the_voltage():
    net = feeder()
    pp.create_xward(net, 1, ps_mw=1, qs_mvar=0, pz_mw=3, qz_mvar=-2, r_ohm=0, x_ohm=1, vm_pu=1)
    loads = understood(net)[0].loads
    assert loads.at_voltage(loads.p_mw + 1j * loads.q_mvar, np.full(2, 0.5)) == pytest.approx([0.1, 1.75 - 0.5j])


def test_power_divides_over_the_phases():
    net = feeder()
    add_load(net, 3, phase="L3", type="delta")
    pp.create_asymmetric_load(net, 1, p_a_mw=0.003, p_b_mw=0.001, q_c_mvar=0.002)
    mg_cosim.add_pv(net, 1, 0.004, phase="B")
    add_battery(net, 3, 5, phase="a")
    pp.create_asymmetric_sgen(net, 1, p_c_mw=0.005, name="PV roof")
    microgrid, notes = understood(net)
    loads, units = microgrid.loads, microgrid.units
    assert loads.p_share == pytest.approx(np.array([[1 / 3] * 3, [0, 0, 1], [0.75, 0.25, 0]]))
    assert (loads.q_share[2].tolist(), loads.delta.tolist()) == ([0, 0, 1], [False, True, False])
    assert loads.unbalanced.tolist() == [False, True, True]
    assert units.labels == ["sgen:0", "storage:0", "asymmetric_sgen:0"]
    assert units.p_share.tolist() == units.q_share.tolist() == [[0, 1, 0], [1, 0, 0], [0, 0, 1]]
    assert units.nominal_p_mw.tolist() == [0.004, 0, 0.005]
    assert not units.forming.any()
    assert "storage 0: it is on one phase, so it cannot hold an island" in notes


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_a_negative_load_is_generation(controller):
    net = feeder(load_kw=10, tie_kw=2)
    pp.create_load(net, 1, -0.004, interruptible=True)
    kpis = run(net, controller, outages=LAST_HALF_HOUR).kpis
    assert kpis["demand_kwh"] == pytest.approx(10)
    # Of 10 kW, at least the 4 fed in and the tie-line's 2 are served until the blackout.
    assert 5 - 1e-3 <= kpis["unserved_kwh"] <= 7.1


def test_scaling_and_a_size_of_zero_apply_to_every_unit():
    net = feeder(load_kw=10)
    add_generator(net, 4, 0.1, scaling=0.5)
    add_generator(net, 4, 0.1, scaling=0)
    add_generator(net, 0, 0.1, cost_per_h=50)
    mg_cosim.add_pv(net, 1, 0.001, scaling=3)
    mg_cosim.add_pv(net, 1, 0.0)
    add_battery(net, 20, 20, scaling=0)
    add_battery(net, 0, 0)
    add_battery(net, 5, 0)
    kpis = run(net, "bilayer", series={"pv": 1.0}).kpis
    assert (kpis["import_kwh"], kpis["fuel_cost"]) == pytest.approx((10 - 2 - 3, 0.2), abs=0.01)


def test_what_is_out_of_service_may_hold_any_value():
    net = feeder(1, 1, load_kw=10)
    net.load["bus"] = 1
    add_battery(net, 5, 5, in_service=False, charge_efficiency=0, ramp_up_mw_per_min=-1)
    add_generator(net, 5, 0.1, min_kw=9, bus=2)
    pp.create_ext_grid(net, 2, max_p_mw=-1, min_p_mw=1)
    net.bus.loc[2, "in_service"] = False
    assert run(net, "bilayer").kpis["import_kwh"] == pytest.approx(10, abs=0.01)


@pytest.mark.parametrize("controller", ["bilayer", "lei2019"])
def test_a_generator_runs_up_to_the_kink_of_its_piecewise_cost(controller):
    net = feeder(load_kw=10)
    pp.create_sgen(net, 1, 0, max_p_mw=0.008, controllable=True)
    pp.create_pwl_cost(net, 0, "sgen", [[0, 0.003, 100], [0.003, 0.008, 600]])
    kpis = run(net, controller).kpis
    assert (kpis["import_kwh"], kpis["fuel_cost"]) == pytest.approx((7, 0.3), abs=0.02)


def test_a_battery_pays_its_poly_cost_and_stops_at_min_soc_percent():
    net = feeder(load_kw=10)
    pp.create_poly_cost(net, add_battery(net, 20, 20, min_soc_percent=20), "storage", 50)
    result = run(net, outages=["grid@23:00-24:00"])
    assert result.res["storage"]["soc_percent"].iloc[-1, 0] == pytest.approx(20, abs=0.01)
    assert (result.kpis["maintenance_cost"], result.kpis["unserved_kwh"]) == pytest.approx((0.3, 4), abs=0.01)


def test_an_idle_battery_discharges_itself_down_to_its_floor(tmp_path):
    net = feeder(load_kw=10)
    for floor in (0, 95):
        add_battery(net, 10, 20, soc_percent=100, min_soc_percent=floor, controllable=False, grid_forming=False)
    net.storage["self-discharge_percent_per_day"] = 240.0
    result = mg_cosim.run(small_nets.scenario(net, 1, "bilayer"), tmp_path / "result", report=False)
    assert result.res["storage"]["soc_percent"].iloc[-1].tolist() == pytest.approx([100 * np.exp(-0.1), 95])
    assert mg_cosim.verify(tmp_path / "result").passed


@pytest.mark.parametrize("controller", [*CONTROLLERS, "lei2019"])
def test_only_curtailable_pv_is_curtailed(controller):
    net = feeder(load_kw=10, min_p_mw=-0.005)
    mg_cosim.add_pv(net, 1, 0.012, curtailable=False)
    pp.create_sgen(net, 1, 0.02, type="PV", controllable=False)
    result = run(net, controller, series={"pv": 1.0})
    assert kw(result.res["sgen"]["p_mw"].iloc[-1]) == pytest.approx([12, 3], abs=0.3)
    assert any("sgen 1: controllable is False, yet" in note for note in result.summary["assumptions"])


def test_powers_beyond_a_units_limits_are_named():
    net = feeder()
    add_generator(net, 20, 0.1, sn_mva=0.1, q_mvar=0.03, max_q_mvar=0.01)
    add_battery(net, 5, 5, soc_percent=0.8)
    net.sgen["p_mw"], net.storage["p_mw"] = 0.05, -0.006
    notes = understood(net)[1]
    for words in ("sgen 0: p_mw is above", "sgen 0: q_mvar is outside", "storage 0: p_mw is below", "in per cent"):
        assert words in notes


def test_values_without_a_meaning_are_refused_together():
    net = feeder()
    add_load(net, 1, phase="3")
    pp.create_motor(net, 1, 0.004, 0.9, efficiency_percent=0.8)
    pp.create_asymmetric_load(net, 1, p_a_mw=0.002, p_b_mw=-0.002)
    add_battery(net, 5, 5, min_soc_percent=90, max_soc_percent=80)
    for points in ([[0, 1, 30], [1, 2, 20]], [[0, 1, 30], [1.5, 2, 40]]):
        pp.create_pwl_cost(net, pp.create_sgen(net, 1, 0, max_p_mw=2, controllable=True), "sgen", points)
    with pytest.raises(mg_cosim.InputError) as caught:
        complete(net)
    assert [problem.split(";")[0] for problem in caught.value.problems] == [
        "motor 0: efficiency_percent is not usable",
        "load 1: phase is not usable",
        "sgen 0: its pwl_cost is not convex",
        "sgen 1: its pwl_cost has segments that do not follow one another",
        "storage 0: min_soc_percent is above max_soc_percent",
        "asymmetric_load 0: its active powers cancel each other out",
    ]


def test_two_grids_that_hold_one_bus_at_different_voltages_are_named():
    net = feeder()
    beside = pp.create_bus(net, vn_kv=0.4)
    pp.create_ext_grid(net, beside, vm_pu=1.03)
    switch = pp.create_switch(net, net.ext_grid.bus[0], beside, "b")
    with pytest.raises(mg_cosim.InputError, match=r"ext_grid 0.*, 1.*: their vm_pu differ"):
        complete(net)
    net.switch.loc[switch, "closed"] = False
    complete(net)
    net.switch.loc[switch, ["closed", "z_ohm"]] = True, 0.01
    assert len(complete(net)[0].impedance) == 1
