"""Published tables and simulators."""

from bayesmort.datasets.published import load, standard_population
from bayesmort.datasets.simulated_cohort import simulate_cohort
from bayesmort.datasets.simulated_gradient import simulate_gradient
from bayesmort.datasets.simulated_panel import simulate_panel

__all__ = ["load", "simulate_cohort", "simulate_gradient", "simulate_panel", "standard_population"]
