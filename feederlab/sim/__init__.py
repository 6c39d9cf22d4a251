"""The co-simulation: a scenario turned into models, and the mosaik world that couples them."""
