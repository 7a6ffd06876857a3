"""Newton's method in a box, and the derivatives of its maximum."""
