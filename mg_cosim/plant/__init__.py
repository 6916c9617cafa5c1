"""Devices, outages, island balance and Modbus."""
