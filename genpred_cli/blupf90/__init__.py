"""BLUPF90's parameter files in and `solutions` out: a translator onto the model and engine of `sssnp`."""
