"""genpred: breeding values from records, pedigrees and genotypes. These modules are internal."""

__version__ = "0.1.0"
