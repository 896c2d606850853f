"""Genotype matrices, packed and dense, and their products."""
