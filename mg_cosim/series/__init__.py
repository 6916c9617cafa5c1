"""Profiles, tariffs, file reading and forecast errors."""
