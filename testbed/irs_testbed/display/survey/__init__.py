"""A survey in words and as a page."""
