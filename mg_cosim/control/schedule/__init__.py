"""The schedule layer: commitment in Pyomo, shaped into a plan that the units can follow."""
