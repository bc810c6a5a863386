"""Event files and generators, each read as a stream of the same batch type."""
