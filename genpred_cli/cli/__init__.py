"""The command line: thin commands, progress, and errors turned into exit codes."""
