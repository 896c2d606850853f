"""report.html: one self-contained page, whose size does not grow with the data."""
