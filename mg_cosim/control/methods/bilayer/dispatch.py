"""The dispatch of `bilayer`: least cost at this step's prices, with stored energy priced at what it will save."""

import math

import numpy as np

from mg_cosim.arrays import clip, some, updated
from mg_cosim.control.dispatch.objective import DispatchObjective, Kink, OperatingRange, running_costs
from mg_cosim.control.dispatch.optimiser import Optimiser
from mg_cosim.control.methods.bilayer.exchange import AT_EDGE, ExchangePrices, ExchangeRegulation
from mg_cosim.control.methods.bilayer.guidance import Guidance
from mg_cosim.control.methods.bilayer.offers import TIE_BREAK, Offers, balanced_mw
from mg_cosim.control.methods.bilayer.peak import peak_kinks_now
from mg_cosim.control.methods.bilayer.prospect import curtailment_price, held_now_mw
from mg_cosim.control.methods.bilayer.starts import Commitment
from mg_cosim.control.methods.bilayer.valuation import Valuation
from mg_cosim.control.parts import Decision, Plan, Site, Situation
from mg_cosim.microgrid.capability import rated_range
from mg_cosim.microgrid.model import VOLTS_PER_PU

_BEYOND_GUIDANCE = {"interruptible_load", "firm_load", "balance", "tie_line", "voltage", "loading"}
_NOT_HOLDING = (
    "the day-ahead error is beyond hold_error_share, so the announced exchange is let go; "
    "set deviation_cost to hold it whatever the forecasts"
)


class EconomicDispatch:
    """Chooses the set-points of least cost, and the rules by which units regulate the exchange within the step."""

    def __init__(self, site: Site) -> None:
        self._site, self._optimiser, self._commitment = site, Optimiser(site), Commitment(site)
        self._guidance: Guidance | None = None
        self._valuation, self._losses_mw = Valuation(site), 0.0
        self._offers: tuple[list[float], Offers] | None = None

    def dispatch(self, now: Situation, plan: Plan | None) -> Decision:
        assert plan is not None
        site = self._site
        if site.settings.deviation_cost and not now.deviation_price:
            site.log.lasting("not_holding", "exchange", _NOT_HOLDING)
        guidance, held_mw = self._look_ahead(now, plan), held_now_mw(now, plan)
        reach = self._commitment.reach(now, plan, self._losses_mw, held_mw)
        objective = self._objective(now, plan, reach, held_mw)
        guided = guidance.narrowed(now, reach, holding=objective.deviation_price > 0)
        decision = self._solve(now, updated(objective, reach=guided), reach)
        off_mw = abs(decision.pcc_p_mw - objective.target_mw) if objective.deviation_price else 0.0
        if decision.relaxed.keys() & _BEYOND_GUIDANCE or off_mw > AT_EDGE * site.microgrid.size_mw:
            widest = _widest(site, now, reach)
            if some(widest.high_mw > guided.high_mw) or some(widest.low_mw < guided.low_mw):
                decision = updated(self._solve(now, updated(objective, reach=widest), widest), calls=2)
        import_mw = 0.0 if math.isnan(decision.pcc_p_mw) else decision.pcc_p_mw
        fed_mw = sum(np.minimum(decision.p_mw, reach.high_mw).tolist()) + import_mw
        self._losses_mw = max(fed_mw - now.demand_mva.real.dot(decision.served * reach.live), 0.0)
        steered = site.microgrid.units.steered
        decision.figures["reserve_called_mw"] = (decision.p_mw - plan.p_mw[plan.row(now.time_s)]).dot(steered)
        return decision

    def _look_ahead(self, now: Situation, plan: Plan) -> Guidance:
        if self._guidance is None or self._guidance.plan is not plan:
            self._guidance = Guidance(self._site, plan)
        if self._valuation.update(now, plan):
            self._offers = None
        return self._guidance

    def _objective(self, now: Situation, plan: Plan, reach: OperatingRange, held_mw: float) -> DispatchObjective:
        """All but the batteries' costs."""
        site, units, spread = self._site, self._site.microgrid.units, TIE_BREAK * self._site.price_per_mwh
        deviation_price = 0.0 if math.isnan(held_mw) else now.deviation_price
        linear, quadratic, kinks = running_costs(units)
        linear = linear - (curtailment_price(site, deviation_price) + spread) * units.renewable
        return DispatchObjective(
            reach,
            reach.high_mw,
            linear * ~units.storage,
            quadratic * ~units.storage,
            buy_price=now.buy_price + spread,
            sell_price=now.sell_price - spread,
            target_mw=held_mw if deviation_price else plan.pcc_p_mw[plan.row(now.time_s)],
            deviation_price=deviation_price,
            voltage_price=site.settings.voltage_cost * VOLTS_PER_PU,
            kinks=kinks,
            exchange_kinks=peak_kinks_now(site, plan, now.time_s),
            margins=site.settings.dispatch_sees == "last",
            regulating=units.reactive,
        )

    def _solve(self, now: Situation, objective: DispatchObjective, reach: OperatingRange) -> Decision:
        """Balance the microgrid as one bus, and then let the AC optimiser find the least cost near that point."""
        site, within, hours = self._site, objective.reach, (self._valuation.until_s - now.time_s) / 3600
        exchange = ExchangePrices.of(now, objective)
        if self._offers is None or self._offers[0] != exchange.prices:
            renewable_price = (
                -float(curtailment_price(site, objective.deviation_price)) - TIE_BREAK * site.price_per_mwh
            )
            self._offers = (
                exchange.prices,
                Offers(site, self._valuation.values_per_mwh, exchange.prices, renewable_price),
            )
        offers = self._offers[1]
        offered_mw = offers.powers_mw(now.state.e_mwh, hours)
        powers_mw = clip(offered_mw, within.low_mw, within.high_mw)
        demand_mw = now.demand_mva.real.dot(within.served) + self._losses_mw
        p_mw, row = balanced_mw(powers_mw, exchange.import_mw(offers.prices), demand_mw)
        objective = updated(objective, start_mw=p_mw)
        decision = self._optimiser.carry_over(now, objective)
        if decision is None:
            linear, rise, quadratic = offers.battery_costs(p_mw, now.state.e_mwh, hours)
            costs = {"linear": objective.linear + linear, "quadratic": objective.quadratic + quadratic}
            kinks = *objective.kinks, Kink(0 * rise, rise)
            decision = self._optimiser.solve(now, updated(objective, kinks=kinks, **costs))
        if not objective.margins:
            return decision
        if objective.deviation_price:
            powers_mw = clip(offered_mw, reach.low_mw, reach.high_mw)
        regulation = ExchangeRegulation(site, decision, reach, exchange, offers, powers_mw)
        curtailing = offers.prices[row - 1] < offers.renewable_price
        return updated(decision, regulation=regulation.message(curtailing))


def _widest(site: Site, now: Situation, reach: OperatingRange) -> OperatingRange:
    """With the grid gone, grid-forming units answer faster than their ramps, which is better than shedding."""
    if not now.layout.stand_alone:
        return reach
    units = site.microgrid.units
    rated_mw = rated_range(units, now.state, reach.running, now.available_mw, site.timeline.step_h)
    low_mw, high_mw = np.where(units.forming & reach.told, rated_mw, (reach.low_mw, reach.high_mw))
    return updated(reach, low_mw=low_mw, high_mw=high_mw)
