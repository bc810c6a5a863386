"""Smooth distributions from Monte-Carlo events by orthogonal moments."""
