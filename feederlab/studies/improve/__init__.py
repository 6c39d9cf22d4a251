"""The search for the cheapest change that keeps a scenario's targets."""
