"""Sending data over the link, with the surface parked and with the design."""
