"""The result record and the files that hold it."""
