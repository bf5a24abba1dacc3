"""An OpenDSS feeder as a pandapower net with three phases."""
