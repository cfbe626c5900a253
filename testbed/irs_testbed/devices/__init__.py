"""What a bench is made of, real or simulated, and those devices measuring together."""
