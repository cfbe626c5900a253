"""Devices and their wire protocols. Nothing here knows about estimation or beamforming."""
