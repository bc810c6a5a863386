"""`momdist init`: a first analysis file for some inputs.

It surveys their first rows and drafts the text; writing it is left to the command. Start at
`starter_analysis` in `drafting`.
"""
