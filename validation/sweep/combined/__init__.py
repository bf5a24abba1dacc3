"""Small studies that combine all features at random, judged by `apply`, `runpp` and `run_timeseries` alone."""
