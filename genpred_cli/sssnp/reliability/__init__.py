"""Reliabilities:  1 - PEV / (an individual's own prior variance), exact or approximate."""
