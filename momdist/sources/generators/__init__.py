"""Events with no file: a Python function or a program, run for one seed.

It starts the child process, streams its output and makes sure that it ends. Choosing seeds is left
to `runs`. Start at `open_generator` and `open_command`; `stream` reads what the C and Fortran
writers make.
"""
