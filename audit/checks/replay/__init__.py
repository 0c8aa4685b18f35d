"""Do I get the same? Runs a saved report's audit again."""
