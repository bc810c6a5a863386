"""What `show` and `status` print, as text and as JSON.

Messages and progress on standard error are left to `cli`. Start at `summary`.
"""
