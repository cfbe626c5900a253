"""Network and spectrum analysers, through PyVISA."""
