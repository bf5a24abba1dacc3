"""Tap changers and inverter characteristics: the controllers of pandapower, as arrays."""
