"""What people look at: the console, plots and the live page."""
