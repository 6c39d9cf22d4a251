"""Emulated kits. They speak the protocol over a real broker, as a physical kit would."""
