"""A two-bus microgrid whose hardware is driven by hand, without a controller."""

import pandapower as pp

import mg_cosim
from mg_cosim.microgrid.defaults import complete
from mg_cosim.microgrid.model import Microgrid

GENERATOR, PV, BATTERY = range(3)


def rig(generator=None, battery=None, pv=None, load=None):
    """A generator of 10 to 100 kW, 50 kW of PV, and a battery of 40 kW and 100 kWh that is half full."""
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 0.05, 0.6, 0.1, 0.0, 0.4)
    pp.create_load(net, 0, 0.03, **(load or {}))
    mg_cosim.add_generator(net, 1, 0.1, min_p_mw=0.01, cost_per_mwh=300, name="G", **(generator or {}))
    mg_cosim.add_pv(net, 1, 0.05, name="PV", **(pv or {}))
    mg_cosim.add_battery(net, 1, 0.04, 0.1, round_trip_efficiency=0.81, name="B", **(battery or {}))
    return Microgrid(complete(net)[0])


def weather(sun_mw=0.0, demand_mw=0.03):
    return {
        "demand_p_mw": [demand_mw],
        "demand_q_mvar": [0.0],
        "available_mw": [0.0, sun_mw, 0.0],
        "grid_vm_pu": [1.0],
    }


def orders(generator_mw=0.0, battery_mw=0.0, pv_mw=0.05, served=1.0):
    """The battery is positive when it discharges."""
    return {
        "running": [generator_mw > 0, True, True],
        "p_mw": [generator_mw, pv_mw, battery_mw],
        "q_mvar": [0.0] * 3,
        "served": [served],
    }
