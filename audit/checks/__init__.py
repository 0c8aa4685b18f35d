"""One module or package for each audit. Each takes plain arguments and returns a Report."""
