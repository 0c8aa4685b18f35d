"""Is the SHA-256 of the whole output the same on every run and architecture?"""
