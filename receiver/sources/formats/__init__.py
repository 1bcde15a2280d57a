"""One reader for each file format. Each returns the `Contents` of a file."""
