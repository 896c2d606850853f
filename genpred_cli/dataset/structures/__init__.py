"""From the keys of a job to the structure of each random effect."""
