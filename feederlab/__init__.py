"""A hardware-in-the-loop co-simulation testbed for DC microgrids."""
