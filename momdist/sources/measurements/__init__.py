"""Published measurements, from HEPData and from Rivet's reference files.

It reads tables as they stand; which observable a table belongs to, and its unit, are left to
`results.measured`. Know `Measurement` and `read_measurements`.
"""
