"""What an experiment is set to do."""
