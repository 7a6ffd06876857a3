"""Monte Carlo studies, and the designs of the papers."""
