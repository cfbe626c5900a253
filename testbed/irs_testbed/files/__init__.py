"""What is read and written: the bench file, other people's I/Q, tables, and the stored formats."""
