"""Files to batches of rows, and back. Nothing here uses the engine, so the oracle may use all of it."""
