"""The keys of the whole-message attributes, for the reference. A test holds them against a real run."""

MESSAGES = {
    "actual": {
        "demand_p_mw": "by load: active demand at rated voltage",
        "demand_q_mvar": "by load: reactive demand at rated voltage",
        "available_mw": "by unit: wind or sun on offer; 0 for other units",
        "grid_vm_pu": "by `ext_grid`: its voltage",
        "buy_price": "per kWh imported",
        "sell_price": "per kWh exported",
    },
    "forecast": {
        "issued_s": "the time of the first value of each series",
        "profiles": "for each profile's name a series, per unit of its elements' nominal power",
        "grid_vm_pu": "by `ext_grid`: a series of its voltage",
        "buy_price": "a series, per kWh",
        "sell_price": "a series, per kWh",
        "history": "optional, in the first forecast: the days up to the start, as `step_s` and the lists `actual` and "
        "`day_ahead`, which hold one per-unit series for each profile, sorted by name",
    },
    "notices": {
        "initial": "labels of what is out at time 0",
        "announced": "`[label, start_s, end_s]` for each outage that is known ahead",
    },
    "set_points": {
        "running": "by unit: whether a generator is to run; ignored for other units",
        "p_mw": "by unit: active power; for wind and sun a cap",
        "q_mvar": "by unit: reactive power",
        "served": "by load: the share to keep connected, from 0 to 1",
    },
    "control": {
        "status": "`ok`, or the names of the relaxed limits, separated by spaces",
        "figures": "numbers by column name for `steps.csv`, the same names in every step; null where there is none",
        "planned_p_mw": "by unit: the plan's power; null without a plan",
        "plans": "the plans made in this step, each with `reason`, `start_s`, `step_s` and `columns`: lists by column "
        "name for `plans.csv`, with at least `pcc_p_mw`",
    },
    "state": {
        "p_mw": "by unit: active power",
        "q_mvar": "by unit: reactive power",
        "running": "by unit: whether it is on",
        "e_mwh": "by unit: stored energy at the end of the step; 0 for other units than stores",
        "load_p_mw": "by load: active power served, at rated voltage",
        "load_q_mvar": "by load: reactive power served, at rated voltage",
        "references": "positions of the units that each hold an island's voltage; their power includes its losses",
        "out": "labels of what is out of service",
    },
    "flow": {
        "status": "a word for `power_flow_status` in `steps.csv`",
        "vm_pu": "by bus: voltage; null when dead",
        "loading_percent": "by branch: loading; null when dead",
        "tie_p_mw": "by `ext_grid`: active import",
        "tie_q_mvar": "by `ext_grid`: reactive import",
        "q_mvar": "by unit: reactive power, which for a `gen` or an island's reference follows from the power flow",
        "load_p_mw": "by load: active power at its real voltage",
        "load_q_mvar": "by load: reactive power at its real voltage",
        "losses_mw": "of the whole network",
    },
    "events": {
        "source": "the simulator",
        "kind": "such as `outage`, `replan` or `overrun`",
        "element": "a label or other subject; may be empty",
        "reason": "for the reader",
    },
}
REMARKS = {
    "forecast": "A series has one value per plan step (`step_s`, but at least 60 s) and reaches 37 hours ahead. "
    "The same message is repeated until the next issue.",
    "control": "Of `figures`, the indices need {figures}.",
    "state": "Also holds every key of `actual`. `measurement` has the same keys.",
    "events": "A list, empty in most steps. Each event has these texts.",
}
NEEDED_FIGURES = ("planned_pcc_p_mw", "schedule_calls", "dispatch_calls")
