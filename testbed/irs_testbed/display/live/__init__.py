"""The live view: one page on loopback that only shows."""
