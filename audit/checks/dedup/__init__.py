"""Writes a corpus without its repeats, and publishes the output only if the judge passes it."""
