"""A PyPSA network of two towns, whose prices part when the line between them fills."""

import logging
import warnings

import pypsa

from gpusaddle.interfaces.pypsa import optimize

logging.disable(logging.WARNING)
warnings.simplefilter("ignore", FutureWarning)
network = pypsa.Network(snapshots=range(3))
network.add("Bus", ["coast", "city"])
network.add("Line", "link", bus0="coast", bus1="city", x=0.1, s_nom=100)
network.add("Generator", "wind", bus="coast", p_nom=300, marginal_cost=5)
network.add("Generator", "gas", bus="city", p_nom=300, marginal_cost=60)
network.add("Load", "homes", bus="city", p_set=[60, 90, 180])

status, condition = optimize(network)

print(f"{condition}: the cost is {network.objective:g}")
for town, prices in network.buses_t.marginal_price.items():
    print(f"{town}: {prices.round(6).tolist()}")
