"""The typed parameter file."""
