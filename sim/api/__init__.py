"""The public functions that join an experiment or a study with its files and its report."""
