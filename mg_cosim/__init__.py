"""Co-simulation of microgrid control with pandapower and mosaik."""
