"""`footlights serve` and `footlights demo`: run a gateway as a process, or as several."""
