"""Reliabilities of the breeding values of `mrr`, and standard errors of its fixed effects."""
