"""One task's visits to the pipeline's places, and the words that are shown only once a visit has ended."""
