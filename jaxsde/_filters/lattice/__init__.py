"""The filter for one hidden state, whose law is a weight on each of many nodes."""
