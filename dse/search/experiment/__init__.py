"""What a sweep is asked to do: its file, its search space, and its plan."""
