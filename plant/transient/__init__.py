"""The first half second after an event, in an averaged model on the plant's own tables and curves."""
