"""The law of the Student-Lévy process."""
