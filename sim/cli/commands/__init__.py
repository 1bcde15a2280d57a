"""One command a module. Heavy imports stay inside the commands, so that --help is quick."""
