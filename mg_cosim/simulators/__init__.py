"""Thin mosaik adapters."""

MODELS = {
    "recorder": "Recorder",
    "forecast": "Forecast",
    "outage": "Outages",
    "controller": "Controller",
    "hardware": "Hardware",
    "grid": "Grid",
}
"""Each simulator's main model. The recorder starts first, so that a bad folder is found before a device is touched."""
CLASSES = {name: f"mg_cosim.simulators.{name}:{name.title()}Simulator" for name in MODELS}
