"""Multivariate ridge regression by THGS and PEGS (Xavier and Habier 2022)."""
