"""Which method is cheapest, and which stays safe when the errors are not as assumed?"""

import adn_dispatch as adn

net, day = adn.load_study("ieee33")
noon = adn.Scenario(day.profiles[12:14], day.price[12:14], errors=day.errors, step_hours=1)

table = adn.compare(net, noon, alphas=[0.3], errors=["assumed", "correlated"], samples=200, workers=1)
print(table[["method", "recourse", "errors", "mean_cost", "violation_rate"]].round(3).to_string(index=False))
