"""The seed-42 dataset, and the check of a copy of it."""
