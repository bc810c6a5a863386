"""Event files as a kind of input for `init`.

`opening` reads an `excerpt` of one file, `sample` says which keys it needs, and `candidates` what
it could measure. `ranges` and `resolution` choose a basis. `survey.EventFiles` joins them.
"""
