"""What a pandapower net means: units, defaults, checks, built-ins, power flow, sensitivities."""
