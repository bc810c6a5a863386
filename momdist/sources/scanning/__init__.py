"""What the compiled readers of event text share.

It parses fields and keeps a window on the text; the grammars are in `lhe` and `hepmc`. Start at
`event_text`.
"""
