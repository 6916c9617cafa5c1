"""A reading as one tidy table."""

import pandas as pd

from mg_cosim.series.reading.model import Reading


def tidy_csv(reading: Reading) -> str:
    """`time`, then one column per series."""
    units = {"per_unit": "", "power_kw": " [kW]", "price_per_kwh": " [per kWh]"}
    return pd.DataFrame({name + units[one.kind]: one.values for name, one in reading.series.items()}).to_csv()
