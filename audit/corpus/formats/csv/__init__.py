"""CSV and TSV: the two parsers, and every guess about a file's dialect."""
