"""The Kalman filter, extended where the model or the reading is not linear."""
