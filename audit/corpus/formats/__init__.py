"""One Format for each format, which says how its files are recognised, read and written."""
