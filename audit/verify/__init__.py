"""Puts the engine beside the oracle, with all the scheduling and sharing that this needs."""
