"""The dispatch layers, and the AC optimiser that they share."""
