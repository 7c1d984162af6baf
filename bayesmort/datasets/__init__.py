"""Published tables and simulators."""

from bayesmort.datasets.published import load, standard_population
from bayesmort.datasets.simulated_areas import simulate_areas, simulated_map
from bayesmort.datasets.simulated_cohort import simulate_cohort
from bayesmort.datasets.simulated_gradient import simulate_gradient
from bayesmort.datasets.simulated_panel import simulate_panel

__all__ = [
    "load",
    "simulate_areas",
    "simulate_cohort",
    "simulate_gradient",
    "simulate_panel",
    "simulated_map",
    "standard_population",
]
