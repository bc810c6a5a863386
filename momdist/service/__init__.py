"""`momdist serve`: keeping a store up to date as inputs land, and showing it over HTTP.

It decides when to read; the reading is that of `runs`, and the page that of `output`. Know
`Service`, `Inbox` and `Publisher`.
"""
