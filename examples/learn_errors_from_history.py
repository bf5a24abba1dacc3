"""Learn the errors from past forecasts and outcomes, and test the schedule on days that it has not seen."""

import numpy as np
import pandapower as pp
import pandas as pd

import adn_dispatch as adn

net = pp.create_empty_network()
grid, farm = pp.create_buses(net, 2, vn_kv=20)
pp.create_ext_grid(net, grid, min_p_mw=-1.5)
pp.create_line(net, grid, farm, 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
pp.create_sgen(net, farm, p_mw=2, max_p_mw=2, type="wind", profile="wind")

# Made-up history. For your own: adn.read_profiles("forecast.csv") and adn.read_profiles("actual.csv").
rng = np.random.default_rng(0)
time = pd.date_range("2026-01-01", "2026-04-30 23:00", freq="h")
forecast = pd.DataFrame({"wind": rng.uniform(0, 1, len(time))}, index=time)
actual = (forecast + rng.laplace(0, 0.08, forecast.shape)).clip(0, 1)
learnt = adn.HistoricalErrors(forecast[:"2026-02"], actual[:"2026-02"])
unseen = adn.HistoricalErrors(forecast["2026-03":], actual["2026-03":])

tomorrow = pd.DataFrame({"wind": [0.3, 0.6, 0.7]}, index=pd.date_range("2026-05-01", periods=3, freq="h"))
for name, errors in {"history": learnt, "a guess of 10 %": adn.BetaErrors(0.1)}.items():
    schedule = adn.run_dispatch(net, adn.Scenario(tomorrow, price=80, errors=errors))
    report = adn.validate(net, schedule, samples=1000, errors=unseen)
    print(f"Errors from {name}: a limit breaks on {report.violation_rate:.0%} of the unseen days")
