"""The analysis file and its expressions."""
