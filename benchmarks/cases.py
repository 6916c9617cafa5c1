"""The networks of the benchmark."""

import numpy as np
import pandapower as pp

import mg_cosim

RURAL = "simbench:1-LV-rural3--2-sw"


def large_feeder(pieces: int = 10):
    """The 129-bus grid with each line cut into pieces: the same units and loads on about 1,300 buses."""
    import simbench

    net = simbench.get_simbench_net(RURAL.removeprefix("simbench:"))
    net.switch = net.switch[net.switch.et != "l"]
    lines, net.line = net.line, net.line.iloc[:0]
    inner = pp.create_buses(net, len(lines) * (pieces - 1), 0.4).reshape(len(lines), -1)
    chain = np.column_stack([lines.from_bus, inner, lines.to_bus])
    columns = ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka")
    values = [np.repeat(lines[name].to_numpy(), pieces) for name in columns]
    lengths_km = np.repeat(lines.length_km.to_numpy() / pieces, pieces)
    pp.create_lines_from_parameters(net, chain[:, :-1].ravel(), chain[:, 1:].ravel(), lengths_km, *values)
    return net


def scenario(case: str, days: float) -> mg_cosim.Scenario:
    if case == "lv14":
        return mg_cosim.Scenario(days=days)
    return mg_cosim.Scenario(network=RURAL if case == "rural" else large_feeder(), start="2016-06-01", days=days)
