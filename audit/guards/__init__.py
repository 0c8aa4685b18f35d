"""Refusals and doubts about input. A guard can stop a run, but never yields or drops a row."""
