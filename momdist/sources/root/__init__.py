"""ROOT files, through uproot.

`tree` reads a TTree or an RNTuple in batches, and `reader` says what its branches mean. Start at
`open_root`.
"""
