"""Which controller is best on lv14, and what does `bilayer` pay for holding the exchange to its plan?

Every controller runs with `voltage_cost=0`, so that costs compare. With --profiles and --forecast the comparison
runs on that data; the seeds then change only the outages.
"""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from tools import intervals, options

import mg_cosim

OTHERS = ["perfect-foresight", "lei2019", "fixed-reserve", "jiang2013", "cagnano2020", "li2016", "rule-based"]
PRICES = [0, 0.5, 2, 5, 10]
OUT = Path("results/compare-controllers")


def draw_frontier(frontier: pd.DataFrame, others: pd.DataFrame) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for runs, by, style in ((frontier, "deviation_cost", "o-"), (others, "controller", "s")):
        points = runs.groupby(by).agg({"fopp": "median", "total_cost": "mean"}).dropna()
        axes.plot(points.fopp, points.total_cost, style, label="bilayer, by deviation_cost" if style == "o-" else None)
        for name, point in points.iterrows():
            axes.annotate(str(name), point, xytext=(5, 4), textcoords="offset points", fontsize=8)
    axes.set(xlabel="FOPP, median", ylabel="total cost, mean")
    axes.legend()
    OUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUT / "frontier.png", dpi=110)


def main() -> None:
    parser = options(__doc__, seeds=30)
    parser.add_argument("--profiles")
    parser.add_argument("--forecast")
    parser.add_argument("--days", type=float, default=1)
    parser.add_argument("--against", nargs="+", default=OTHERS)
    parser.add_argument("--prices", nargs="+", type=float, default=PRICES)
    given = parser.parse_args()
    span = {"days": 0.005, "start": "2025-06-02T23:00"} if given.quick else {"days": given.days}
    seeds, workers = (2, 1) if given.quick else (given.seeds, None)
    scenario = mg_cosim.Scenario(profiles=given.profiles, forecast=given.forecast, settings={"voltage_cost": 0}, **span)
    study = mg_cosim.study(scenario, ["bilayer", *given.against], seeds, workers=workers)
    runs = study.runs
    table = intervals(runs, ["controller"], ["total_cost", "unserved_kwh", "mean_voltage_deviation_v"])
    medians = 1e4 * runs.groupby("controller")[["fopp", "lnsp", "pnup"]].median().add_suffix(" median, 1e-4")
    violations = runs.groupby("controller")[["voltage_violations", "power_factor_violations"]].sum()
    print(table.join(medians.round(2)).join(violations).to_string(), flush=True)
    for other in given.against:
        pair = study.paired("total_cost", "bilayer", other)
        print(f"bilayer less {other}: {pair.mean:+.1f} ({pair.low:+.1f} to {pair.high:+.1f})", flush=True)
    frontier = mg_cosim.study(scenario, ["bilayer"], seeds, {"deviation_cost": given.prices}, workers=workers).runs
    table = intervals(frontier, ["deviation_cost"], ["total_cost", "unserved_kwh"])
    print(table.join(1e4 * frontier.groupby("deviation_cost").fopp.median().rename("fopp median, 1e-4")).to_string())
    draw_frontier(frontier, runs[runs.controller != "bilayer"])


if __name__ == "__main__":
    main()
