"""From names to files: folders, globs, S3, HTTPS and the hub."""
