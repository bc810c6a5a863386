"""Whether a shard on offer is new, a copy or a conflict, and storing the rows of the new ones.

Publishing the commit is left to `Store`. Know `Admission`.
"""
