"""The warnings that `footlights check` prints: likely mistakes, and the guesses of inference."""
