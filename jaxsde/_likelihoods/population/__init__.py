"""The likelihood of series that each have their own values of some parameters."""
