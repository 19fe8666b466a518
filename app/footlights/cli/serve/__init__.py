"""`footlights serve` and `footlights demo`."""
