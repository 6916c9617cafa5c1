"""Does `bilayer` keep a PV-heavy feeder inside its voltage limit where `rule-based` does not, and at what cost?

The feeder and all its values are assumed: 720 m of NAYY 4x150 cable behind a 250 kVA transformer, twelve groups of
houses with 20 kW of PV each, and one battery, under the generic tariff. All runs meet the same day. `bilayer` also
pays to bring voltages nearer to rated, so a third run with `voltage_cost=0` shows what that part costs.
"""

import argparse
from pathlib import Path

import pandapower as pp
import pandas as pd
from matplotlib.figure import Figure

import mg_cosim

OUT = Path("results/pv-feeder")
RUNS = {
    "rule-based": {"controller": "rule-based"},
    "bilayer": {"controller": "bilayer"},
    "bilayer-limit-only": {"controller": "bilayer", "settings": {"voltage_cost": 0}},
}


def feeder() -> pp.pandapowerNet:
    net = pp.create_empty_network("PV feeder")
    upstream = pp.create_bus(net, 20.0, name="Grid", min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, upstream, vm_pu=1.03)
    bus = pp.create_bus(net, 0.4, name="Busbar", min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_transformer(net, upstream, bus, "0.25 MVA 20/0.4 kV")
    for number in range(1, 13):
        before, bus = bus, pp.create_bus(net, 0.4, name=f"Houses {number}", min_vm_pu=0.9, max_vm_pu=1.1)
        pp.create_line(net, before, bus, 0.06, "NAYY 4x150 SE")
        pp.create_load(net, bus, p_mw=0.003, q_mvar=0.0007, profile="household")
        mg_cosim.add_pv(net, bus, 0.02, name=f"PV {number}")
    mg_cosim.add_battery(net, bus, max_p_mw=0.02, max_e_mwh=0.06, name="Battery")
    return net


def figures_of(result: mg_cosim.Result) -> dict[str, float]:
    steps_beyond = result.kpis["voltage_violations"]
    return {
        "minutes_beyond_limit": steps_beyond * result.summary["step_s"] / 60,
        **{name: result.kpis[name] for name in ("max_vm_pu", "max_loading_percent", "curtailed_kwh", "losses_kwh")},
        "total_cost": result.kpis["total_cost"],
    }


def picture(results: dict[str, mg_cosim.Result], table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9.6, 3.6), layout="constrained")
    for ax, (controller, result) in zip(figure.subplots(1, 2, sharey=True), results.items(), strict=False):
        mg_cosim.plot(result, "voltage", ax=ax)
        own = table[controller]
        ax.set_title(
            f"{controller}: {own.minutes_beyond_limit:.0f} min beyond the limit\n"
            f"net income {-own.total_cost:.2f}, curtailed {own.curtailed_kwh:.0f} kWh, losses {own.losses_kwh:.0f} kWh",
            fontsize=11,
        )
        ax.set_ylim(bottom=0.98)
        ax.legend(loc="upper left", fontsize="small")
        ax.label_outer()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the hour from 11:00")
    span = {"start": "2025-06-02T11:00", "days": 1 / 24} if parser.parse_args().quick else {"start": "2025-06-02"}
    results = {
        name: mg_cosim.run(mg_cosim.Scenario(network=feeder(), **choices, **span), OUT / name)
        for name, choices in RUNS.items()
    }
    table = pd.DataFrame({name: figures_of(result) for name, result in results.items()})
    table.loc["extra_cost"] = table.loc["total_cost"] - table.loc["total_cost", "rule-based"]
    table.to_csv(OUT / "comparison.csv", index_label="figure")
    picture(results, table).savefig(OUT / "pv-feeder.png", dpi=90)
    print(table.round(4))
    print(f"The picture, this table and the reports are in {OUT}.")


if __name__ == "__main__":
    main()
