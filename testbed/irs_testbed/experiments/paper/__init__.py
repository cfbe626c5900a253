"""The figures of the paper, redrawn with the product's own code."""
