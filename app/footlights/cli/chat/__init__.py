"""`footlights chat`: talks to a pipeline in the terminal."""
