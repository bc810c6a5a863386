"""Covariances as factors: with C = F F^T, an error is a norm and is never negative."""

import numpy as np

from momdist.arrays import Floats


def square_root(covariance: Floats) -> Floats:
    """The symmetric factor of a covariance that rounding may have left slightly indefinite."""
    scale = np.abs(covariance).max()
    if not scale > 0:  # no variance at all, or none to be had from a single trial
        return np.full_like(covariance, scale)
    values, vectors = np.linalg.eigh(covariance / scale)
    root: Floats = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T * np.sqrt(scale)
    return root


def row_norms(factor: Floats) -> Floats:
    """The errors that a factor stands for, safe where their squares would leave float range."""
    scale = np.abs(factor).max(axis=1, initial=0.0)
    unit = factor / np.where(scale > 0, scale, 1.0)[:, None]
    norms: Floats = scale * np.sqrt(np.einsum("ij,ij->i", unit, unit))
    return norms


def block_diagonal(blocks: list[Floats]) -> Floats:
    """One matrix from equally shaped blocks, one for each segment."""
    rows, columns = blocks[0].shape
    matrix = np.zeros((len(blocks) * rows, len(blocks) * columns))
    for index, block in enumerate(blocks):
        matrix[index * rows : (index + 1) * rows, index * columns : (index + 1) * columns] = block
    return matrix
