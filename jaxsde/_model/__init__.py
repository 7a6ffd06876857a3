"""What a user describes: models, their parameters and what is seen of them."""
