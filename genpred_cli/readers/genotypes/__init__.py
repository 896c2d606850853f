"""One module per genotype format. Each streams its file into a `CallStore` and returns a `Panel`."""
