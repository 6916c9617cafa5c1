"""Grid-connected and stand-alone: do larger forecast errors bring more calls of both layers, as in Tables II and III?

The paper varies wind and sun apart. Its first, second and last rows vary both alike, and are the ones run here.
"""

from tools import intervals, options

import mg_cosim

# By forecast_error, which multiplies f = 5 %: schedule calls, dispatch calls, and revenue or load satisfaction.
PUBLISHED = {
    "grid-connected": ["2, 312, 4684.0", "4, 339, 4681.8", "7, 457, 4561.5 (R = 15 %)"],
    "stand-alone": ["3, 321, 0.955", "7, 382, 0.939", "14, 627, 0.926"],
}


def main() -> None:
    arguments = options(__doc__, seeds=10).parse_args()
    days, seeds, workers = (0.01, 2, 1) if arguments.quick else (1, arguments.seeds, None)
    for mode, published in PUBLISHED.items():
        net = mg_cosim.network("lv14-jiang")
        net.ext_grid["in_service"] = mode == "grid-connected"
        # Stand-alone, quarter-hour periods take about half a minute a day.
        settings = {} if mode == "grid-connected" else {"schedule_step_min": 30}
        start = "2025-06-02T23:00" if arguments.quick else None
        scenario = mg_cosim.Scenario(network=net, days=days, start=start, settings=settings)
        runs = mg_cosim.study(scenario, ["jiang2013"], seeds, {"forecast_error": [0, 1, 2]}, workers=workers).runs
        last = "revenue" if mode == "grid-connected" else "load_satisfaction"
        table = intervals(runs, ["forecast_error"], ["schedule_calls", "dispatch_calls", last])
        print(f"\n{mode}\n{table.assign(published=published).to_string()}")
        print(
            f"In all runs: {runs.min_vm_pu.min():.3f} to {runs.max_vm_pu.max():.3f} pu, "
            f"{runs.power_factor_violations.sum()} power-factor violations, "
            f"{runs.firm_unserved_kwh.max():.3f} kWh of sensitive load lost at most"
        )


if __name__ == "__main__":
    main()
