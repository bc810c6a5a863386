"""Tables, exports, plots and the report."""
