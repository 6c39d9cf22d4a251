"""Controllers on frozen cases, scored from a tuned rule to foresight."""
