"""Questions built on ``solve``: sweeps, distributions, best policies, and the simulator that checks them."""
