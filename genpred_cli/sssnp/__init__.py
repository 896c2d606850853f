"""Single-step SNP-BLUP by matrix-free PCG (Taskinen, Mantysaari and Stranden 2017)."""
