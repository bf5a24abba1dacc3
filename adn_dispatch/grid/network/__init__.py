"""The network as arrays: its matrices, taps, inverters, feeders and limits."""
