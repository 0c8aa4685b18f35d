"""Decides whether an output is the expected one. Every audit of a deduplicator asks here."""
