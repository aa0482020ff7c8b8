"""History in, prior out."""
