"""irs-testbed"""
