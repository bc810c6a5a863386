"""Tables with a row for each event: text, Parquet, NumPy and HDF5.

Each format has a module, and `table` has what they share: column types, and what a table may state
about itself. Their `Source`s are opened by `sources.opening`.
"""
