"""Is there any input that a deduplicator gets wrong?"""
