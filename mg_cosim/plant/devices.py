"""Generators, stores, inverters and loads. They keep their ratings, ramps and stored energy whatever they are told."""

import numpy as np

from mg_cosim.arrays import Array, Message, clip, from_list
from mg_cosim.events import EventLog
from mg_cosim.microgrid.capability import UnitState, cannot_stop, power_range, rated_range
from mg_cosim.microgrid.islands import Layout, layout
from mg_cosim.microgrid.model import Microgrid
from mg_cosim.microgrid.powerflow import Networks
from mg_cosim.plant.protection import Operation, Protection


class Plant:
    def __init__(self, microgrid: Microgrid, step_h: float) -> None:
        self._microgrid, self._step_h = microgrid, step_h
        self._networks = Networks(microgrid)
        self.state = UnitState.initial(microgrid.units)
        self.log = EventLog("hardware")

    def step(self, set_points: Message, actual: Message, out: list[str]) -> Message:
        """Carry out one step, and return what really happened."""
        units = self._microgrid.units
        zones = layout(self._microgrid, frozenset(out))
        demand_mva = from_list(actual["demand_p_mw"]) + 1j * from_list(actual["demand_q_mvar"])
        available_mw = from_list(actual["available_mw"])
        operation = self._obey(set_points, zones, demand_mva, available_mw)
        if operation.references:
            protection = Protection(self._networks, zones, demand_mva, from_list(actual["grid_vm_pu"]), self.log)
            operation = protection.balance(operation)
        self._log_zones(zones, operation)
        p_mw = operation.p_mw
        self.state = UnitState(p_mw, operation.running, self.state.e_mwh + units.energy_gain_mwh(p_mw, self._step_h))
        load_mva = demand_mva * operation.served
        return {
            **actual,
            "p_mw": p_mw.tolist(),
            "q_mvar": operation.q_mvar.tolist(),
            "running": operation.running.tolist(),
            "e_mwh": self.state.e_mwh.tolist(),
            "load_p_mw": load_mva.real.tolist(),
            "load_q_mvar": load_mva.imag.tolist(),
            "references": list(operation.references),
            "out": out,
        }

    def _obey(self, set_points: Message, zones: Layout, demand_mva: Array, available_mw: Array) -> Operation:
        units, state = self._microgrid.units, self.state
        told = np.array(set_points["running"], dtype=bool) | ~units.generator
        held = cannot_stop(units, state, self._step_h) & ~told
        references = zones.references(told | held, state.e_mwh, demand_mva.real, available_mw)
        unit_live, load_live = zones.live(references)
        running = (told | held) & unit_live
        running[list(references)] = True
        low, high = power_range(units, state, running, available_mw, self._step_h)
        wanted_mw = np.where(units.fixed, units.given_p_mw, np.nan_to_num(from_list(set_points["p_mw"])) * told)
        p_mw = clip(wanted_mw, low, high)
        wanted_mvar = np.where(units.reactive, np.nan_to_num(from_list(set_points["q_mvar"])), units.given_q_mvar)
        q_mvar = clip(wanted_mvar, *units.reactive_range(p_mw)) * running
        if zones.stand_alone:
            # With the grid gone, governors and inverters answer faster than a dispatch ramp.
            rated = rated_range(units, state, running, available_mw, self._step_h)
            low, high = np.where(units.forming, rated[0], low), np.where(units.forming, rated[1], high)
        served = clip(np.nan_to_num(from_list(set_points["served"]), nan=1.0), 0.0, 1.0) * load_live
        return Operation(references, running, p_mw, q_mvar, served, low, high)

    def _log_zones(self, zones: Layout, operation: Operation) -> None:
        units, loads = self._microgrid.units, self._microgrid.loads
        for unit in operation.references:
            self.log.lasting("island", units.labels[unit], f"{units.title(unit)} holds the voltage of an island")
        dead = ~zones.live(operation.references)[1] & loads.in_service
        if dead.any():
            self.log.lasting(
                "blackout", "", f"{dead.sum()} loads have no grid and no grid-forming unit that can hold them"
            )
