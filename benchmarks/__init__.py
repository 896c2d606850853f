"""Every published figure comes from a module here: `python -m benchmarks.NAME --help`."""
