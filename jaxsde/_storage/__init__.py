"""Results on disk, in a versioned format without pickle."""
