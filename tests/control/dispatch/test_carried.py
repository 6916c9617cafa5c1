"""An optimum that is carried over to later steps, against one that is solved anew in each step."""

import numpy as np
import pytest
from physics import assert_physical
from small_nets import add_battery, add_generator, feeder, kw, run

import mg_cosim
from mg_cosim.control.dispatch.optimiser import Optimiser

WANDERING = 1 + np.cumsum(np.random.default_rng(3).normal(0, 0.01, 24))


@pytest.fixture
def solved_steps(monkeypatch):
    """The steps of the last run for which an optimum was solved."""
    steps, solve = [], Optimiser.solve

    def counting(self, now, objective):
        steps[:] = [step for step in steps if step < now.time_s // 300] + [now.time_s // 300]
        return solve(self, now, objective)

    monkeypatch.setattr(Optimiser, "solve", counting)
    return steps


def site(**tie):
    net = feeder(30, 40, load_kw=100, load_kvar=30, **tie)
    add_generator(net, 100, 0.3, bus=2, cost_per_mw2h=2000, sn_mva=0.12)
    return net


@pytest.mark.parametrize("tie", [{}, {"tie_kw": 30}, {"min_power_factor": 0.98}], ids=str)
def test_a_carried_optimum_costs_what_a_new_one_costs_and_keeps_the_limits(solved_steps, tie):
    carried = run(site(**tie), 2, "bilayer", actual={"demand": WANDERING})
    assert len(solved_steps) <= 12
    anew = run(site(**tie), 2, "bilayer", actual={"demand": WANDERING}, settings={"optimum_max_age_min": 0})
    assert len(solved_steps) == 24
    assert_physical(carried)
    assert carried.kpis["total_cost"] == pytest.approx(anew.kpis["total_cost"], rel=1e-4)
    for limit in ("voltage", "loading", "tie_line", "power_factor"):
        assert carried.kpis[f"{limit}_violations"] == 0


def test_an_optimum_is_carried_no_longer_than_the_setting_allows(solved_steps):
    run(site(), 1, "bilayer", settings={"optimum_max_age_min": 20})
    assert solved_steps == [0, 4, 8]


def test_a_new_price_gets_a_new_optimum(solved_steps):
    result = run(site(), 1, "bilayer", series={"buy_price": [0.5, 0.4]})
    assert solved_steps == [0, 6]
    # The marginal cost is 0.3 + 0.004 per kW. The losses that it spares make the generator worth a little more.
    p_kw = kw(result.res["sgen"]["p_mw"][0])
    assert 50 < p_kw[5] < 55 and 25 < p_kw[6] < 30


def test_a_jump_of_the_load_gets_a_new_optimum_once_it_is_measured(solved_steps):
    run(site(), 1, "bilayer", actual={"demand": [1.0, 1.5]})
    assert solved_steps == [0, 7]


def test_no_optimum_is_carried_while_a_voltage_limit_binds(solved_steps):
    # At 0.9 pu, 300 m carry about 74 kW.
    net = feeder(300, load_kw=90)
    add_generator(net, 50, 2.0, min_q_mvar=0, max_q_mvar=0)
    assert run(net, 0.5, "bilayer").kpis["voltage_violations"] == 0
    assert solved_steps == list(range(6))


def test_a_load_that_creeps_up_to_a_voltage_limit_is_met_in_time(solved_steps):
    net = feeder(300, load_kw=100)
    add_generator(net, 50, 2.0, min_q_mvar=0, max_q_mvar=0)
    result = run(net, 3, "bilayer", series={"demand": np.linspace(0.5, 0.8, 36)})
    assert result.kpis["voltage_violations"] == 0 and result.kpis["fuel_cost"] > 0
    assert len(solved_steps) < 30


def test_no_optimum_is_carried_in_an_island(solved_steps):
    net = feeder(30, load_kw=20, tie_kw=None)
    add_battery(net, 40, 100)
    run(net, 0.5, "bilayer")
    assert solved_steps == list(range(6))


@pytest.mark.parametrize("seed", [100, 101])
def test_a_battery_that_trades_with_the_grid_loses_no_money_to_an_old_optimum(seed):
    carried, anew = (
        mg_cosim.run(mg_cosim.Scenario(seed=seed, settings={"deviation_cost": 0, "optimum_max_age_min": age})).kpis
        for age in (60, 0)
    )
    assert carried["total_cost"] < 1.001 * anew["total_cost"]
