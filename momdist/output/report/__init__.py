"""HTML: the report, and the displays in a notebook.

Templates escape all text, and charts are SVG with no script. What a chart holds is decided in
`output.charts`. Start at `page`.
"""
