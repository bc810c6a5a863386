"""Text tables as people and Fortran programs save them.

It works out the layout from a table's start, and then reads blocks of rows. Encodings and line ends
are left to `sources.text_lines`. Know `TextSource`.
"""
