import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plant_rig import BATTERY, GENERATOR, PV, orders, rig, weather

from mg_cosim.plant.devices import Plant

RAMPS = {"ramp_up_mw_per_min": 0.001, "ramp_down_mw_per_min": 0.002}
MICROGRID = rig(generator=RAMPS, battery={**RAMPS, "min_e_mwh": 0.04, "max_soc_percent": 60.0})
ANYTHING = st.one_of(st.floats(-0.2, 0.2), st.floats(), st.none())
THREE = st.lists(ANYTHING, min_size=3, max_size=3)
SET_POINTS = st.fixed_dictionaries(
    {
        "running": st.lists(st.booleans(), min_size=3, max_size=3),
        "p_mw": THREE,
        "q_mvar": THREE,
        "served": st.lists(ANYTHING, min_size=1, max_size=1),
    }
)
TINY = 1e-9


@settings(max_examples=60)
@given(st.lists(st.tuples(SET_POINTS, st.floats(0, 0.05), st.integers(1, 8)), min_size=1, max_size=6))
def test_devices_keep_ratings_ramps_and_stored_energy_whatever_they_are_told(spells):
    plant, before, e_mwh = Plant(MICROGRID, 5 / 60), None, 0.05
    for set_points, sun_mw in (spell[:2] for spell in spells for _ in range(spell[2])):
        state = plant.step(set_points, weather(sun_mw), [])
        p_mw, running = state["p_mw"], state["running"]
        assert 0.01 - TINY <= p_mw[GENERATOR] <= 0.1 + TINY if running[GENERATOR] else p_mw[GENERATOR] == 0
        assert 0 <= p_mw[PV] <= sun_mw
        assert abs(p_mw[BATTERY]) <= 0.04 + TINY
        for p, q, rating in zip(p_mw, state["q_mvar"], (0.1, 0.05, 0.04), strict=True):
            assert math.hypot(p, q) <= 1.15 * rating + TINY
        assert 0 <= state["load_p_mw"][0] <= 0.03
        e_mwh -= (p_mw[BATTERY] / 0.9 if p_mw[BATTERY] > 0 else p_mw[BATTERY] * 0.9) / 12
        assert state["e_mwh"][BATTERY] == pytest.approx(e_mwh, abs=1e-12)
        assert 0.04 - TINY <= e_mwh <= 0.06 + TINY
        for unit in (GENERATOR, BATTERY) if before else ():
            # A start jumps to the least power.
            highest_mw = 0.005 if before["running"][unit] else 0.01
            assert -0.01 - TINY <= p_mw[unit] - before["p_mw"][unit] <= highest_mw + TINY
        before = state


def test_a_generator_ramps_down_before_it_stops():
    plant = Plant(MICROGRID, 5 / 60)
    powers = [plant.step(orders(told), weather(), [])["p_mw"][GENERATOR] for told in (0.035, 0, 0, 0, 0)]
    assert powers == pytest.approx([0.035, 0.025, 0.015, 0.01, 0])


def test_a_unit_that_is_out_gives_nothing():
    state = Plant(MICROGRID, 5 / 60).step(orders(0.05, 0.01), weather(), ["sgen:0", "storage:0"])
    assert state["p_mw"] == [0, 0, 0]
    assert state["e_mwh"][BATTERY] == 0.05
