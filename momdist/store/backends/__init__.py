"""Where a store's files live: a folder, a URL, or one zip file.

A back end reads and writes whole files, and publishes one exclusively. It knows nothing of their
content. Know `Backend` in `protocol`, and `open_backend`.
"""
