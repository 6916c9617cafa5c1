"""Schedule, reserve, dispatch and replanning, and the presets that combine them."""
