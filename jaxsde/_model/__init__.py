"""What a user describes: paths, models and their parameters."""
