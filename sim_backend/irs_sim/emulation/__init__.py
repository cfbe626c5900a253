"""The simulated devices on real wires: iiod on loopback, and boards on pseudo-terminals."""
