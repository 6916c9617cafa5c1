"""Storage, indices, voltage checks and the report."""
