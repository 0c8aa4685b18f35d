"""Files to records, in plain Python. Nothing here uses the engine, so the oracle may use all of it."""
