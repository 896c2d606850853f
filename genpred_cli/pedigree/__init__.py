"""Pedigree ordering, inbreeding and relationship operators."""
