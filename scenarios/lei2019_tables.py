"""Which of Lei et al.'s Tables 4 to 8 does `lei2019` reproduce? Money is in CNY, and the indices are in 1e-4."""

import pandas as pd
from tools import intervals, options

import mg_cosim

INDICES = ["fopp", "lnsp", "pnup"]
# Table 6: f of PV, wind and both loads, and the published total cost, FOPP, LNSP and PNUP.
TABLE_6 = {
    (0.05, 0.05, 0.0): "1857, 14.5, 5.8, 0.04",
    (0.10, 0.05, 0.05): "1891, 43.7, 18.5, 0.08",
    (0.10, 0.10, 0.05): "1957, 107.6, 29.5, 0.29",
    (0.10, 0.10, 0.10): "2065, 307.5, 35.7, 0.44",
    (0.15, 0.15, 0.10): "2097, 384.3, 40.3, 0.51",
}


def with_errors(pv: float, wind: float, load: float):
    net = mg_cosim.network("lv14")
    net["mg_cosim"]["forecast_error"] = {"pv": pv, "wind": wind, "household": load, "industry": load}
    return net


def with_outage_rates(factor: float):
    net = mg_cosim.network("lv14")
    net.sgen["forced_outage_rate"] *= factor
    return net


def show(title: str, runs: pd.DataFrame, by: str, columns: list[str], published: list[str]) -> None:
    runs = runs.assign(**{name: 1e4 * runs[name] for name in INDICES})
    print(f"\n{title}\n{intervals(runs, [by], columns).assign(published=published).to_string()}", flush=True)


def main() -> None:
    arguments = options(__doc__, seeds=10).parse_args()
    span = {"days": 0.005, "start": "2025-06-02T23:00"} if arguments.quick else {}
    seeds, workers = (2, 1) if arguments.quick else (arguments.seeds, None)

    def study(net="lv14", controllers=("lei2019",), **vary):
        return mg_cosim.study(mg_cosim.Scenario(network=net, **span), controllers, seeds, vary, workers=workers)

    both = study(controllers=("lei2019", "fixed-reserve"))
    published = ["1891, 43.7, 18.5, 0.08", "1947, 224.1, 24.9, 1.14"]
    show(
        "Tables 4 and 5: the method against fixed reserve", both.runs, "controller", ["total_cost", *INDICES], published
    )
    for kpi in ("total_cost", *INDICES):
        pair = both.paired(kpi, "lei2019", "fixed-reserve")
        print(f"  paired difference in {kpi}: {pair.mean:.3g} ({pair.low:.3g} to {pair.high:.3g})")
    runs = pd.concat(study(with_errors(*f)).runs.assign(f=str(f)) for f in TABLE_6)
    show("Table 6: forecast errors", runs, "f", ["total_cost", *INDICES], list(TABLE_6.values()))
    runs = pd.concat(study(with_outage_rates(factor)).runs.assign(outage_rates=factor) for factor in (0, 1, 2))
    show("Outage rates times", runs, "outage_rates", ["total_cost"], ["1831", "1891", "1995"])
    runs, columns = study(voltage_cost=[0.5, 1.5, 2.5]).runs, ["total_cost", "mean_lowest_voltage_deviation_v"]
    show("Table 7: β1", runs, "voltage_cost", columns, ["1679, 10.05", "1600, 9.74", "1642, 9.59"])
    runs, columns = study(tracking_cost=[0.05, 0.15, 0.25]).runs, ["tracking_penalty", "regulation_penalty"]
    show("Table 8: β3", runs, "tracking_cost", columns, ["68.7, 16.6", "83.9, 13.1", "114.6, 9.4"])


if __name__ == "__main__":
    main()
