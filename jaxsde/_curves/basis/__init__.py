"""The posterior of a drift on a basis."""
