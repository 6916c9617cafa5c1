"""What do late and noisy messages cost in following the announced exchange, and in voltage?

One day of lv14 under `bilayer`, with the same weather in every case. Dispatch works from its meters
(`dispatch_sees=last`), so that their faults reach it. The sizes of the faults are assumed.
"""

import argparse
from pathlib import Path

import pandas as pd

import mg_cosim

DELAY = {"set_point_delay_s": 300}
NOISE = {"measurement_noise": 0.02}
CASES = {
    "perfect": {},
    "noise": NOISE,
    "delay": DELAY,
    "delay-and-noise": DELAY | NOISE,
}
KPIS = ["fopp", "mean_voltage_deviation_v", "min_vm_pu", "power_factor_violations", "total_cost"]
OUT = Path("results/delay_and_noise")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed and one hour")
    quick = parser.parse_args().quick
    rows = []
    for seed in range(1 if quick else 3):
        for case, faults in CASES.items():
            settings = {"dispatch_sees": "last", "random_outages": False, **faults}
            scenario = mg_cosim.Scenario(days=1 / 24 if quick else 1, seed=seed, settings=settings)
            result = mg_cosim.run(scenario, OUT / f"{case}-{seed}", report=False)
            rows.append({"case": case, "seed": seed, **{name: result.kpis[name] for name in KPIS}})
    table = pd.DataFrame(rows)
    table.to_csv(OUT / "runs.csv", index=False)
    print("Means over the seeds:")
    print(table.groupby("case", sort=False)[KPIS].mean().to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
