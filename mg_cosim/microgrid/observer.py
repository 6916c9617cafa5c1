"""The power flow on what the devices really did."""

import numpy as np

from mg_cosim.arrays import Array, Message, from_list, to_list
from mg_cosim.errors import SimulationError
from mg_cosim.microgrid.columns import BRANCH_TABLES
from mg_cosim.microgrid.islands import layout
from mg_cosim.microgrid.kernels import NoSolutionError
from mg_cosim.microgrid.model import Microgrid
from mg_cosim.microgrid.powerflow import Networks


class Observer:
    def __init__(self, microgrid: Microgrid, plain: bool) -> None:
        self._microgrid = microgrid
        self._networks = Networks(microgrid, plain)

    def nominal_powers(self) -> Message:
        """The net's own powers, for a world without our hardware."""
        units, loads = self._microgrid.units, self._microgrid.loads
        return {
            "p_mw": units.given_p_mw * units.in_service,
            "q_mvar": units.given_q_mvar * units.in_service,
            "running": units.in_service,
            "load_p_mw": loads.p_mw,
            "load_q_mvar": loads.q_mvar,
            "grid_vm_pu": self._microgrid.ties.vm_pu,
            "references": [],
            "out": [],
        }

    def observe(self, powers: Message, bus_s_mva: Array | None = None) -> Message:
        microgrid = self._microgrid
        network = self._networks.get(layout(microgrid, frozenset(powers["out"])), tuple(powers["references"]))
        if network is None:
            return self._dead(powers)
        unit_mva = from_list(powers["p_mw"]) + 1j * from_list(powers["q_mvar"])
        load_mva = from_list(powers["load_p_mw"]) + 1j * from_list(powers["load_q_mvar"])
        running = np.array(powers["running"], dtype=bool)
        try:
            flow = network.solve(unit_mva, load_mva, running, from_list(powers["grid_vm_pu"]), bus_s_mva)
        except NoSolutionError:
            raise SimulationError(
                f"the power flow has no solution with {1e3 * load_mva.real.sum():.4g} kW of load, which is more than "
                "the network can carry. Lower the load or its profile, or strengthen the network"
            ) from None
        ties = flow.topology.ties
        if any(abs(left) > 1e-6 * microgrid.size_mw for left in flow.port_s_mva[len(ties) :].tolist()):
            raise SimulationError(
                "an island does not balance, because power enters it that its grid-forming units do not know. "
                "Connect such power to a load or unit of the forecast simulator, not to a bus"
            )
        tie_mva = np.zeros(microgrid.ties.count, dtype=complex)
        tie_mva[ties] = flow.port_s_mva[: len(ties)]
        return {
            "status": "pandapower" if self._networks.plain else "compiled",
            "vm_pu": to_list(flow.vm_pu),
            "loading_percent": to_list(flow.loading_percent),
            "tie_p_mw": tie_mva.real.tolist(),
            "tie_q_mvar": tie_mva.imag.tolist(),
            "q_mvar": flow.unit_s_mva.imag.tolist(),
            "load_p_mw": flow.load_s_mva.real.tolist(),
            "load_q_mvar": flow.load_s_mva.imag.tolist(),
            "losses_mw": flow.losses_mw,
        }

    def _dead(self, powers: Message) -> Message:
        net, ties = self._microgrid.net, self._microgrid.ties
        return {
            "status": "blackout",
            "vm_pu": [None] * len(net.bus),
            "loading_percent": [None] * sum(len(net[name]) for name in BRANCH_TABLES),
            "tie_p_mw": [0.0] * ties.count,
            "tie_q_mvar": [0.0] * ties.count,
            "losses_mw": 0.0,
            **{name: [0.0] * len(powers[name]) for name in ("q_mvar", "load_p_mw", "load_q_mvar")},
        }
