"""Covariances among the levels of a random effect. Each kind is one file behind the interface of `structure`."""
