"""Point estimators and their covariance."""
