"""A survey as it is stored, and as it applies to a bench file."""
