"""HepMC 2 and HepMC 3 text.

A compiled scanner fills the arrays of `sources.scanning`, and the reader makes batches of them.
Know `HepmcSource`.
"""
