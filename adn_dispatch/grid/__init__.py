"""A pandapower net as arrays, and results back. The only user of pandapower's private attributes."""
