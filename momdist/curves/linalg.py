"""Covariances as factors: with C = F F^T, an error is a norm and is never negative."""

from collections.abc import Sequence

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


def triangular(factor: Floats) -> Floats:
    """The lower triangular factor of the same covariance, found without squaring anything."""
    upper = np.linalg.qr(factor.T, mode="r")
    lower: Floats = np.transpose(upper) * np.where(np.diag(upper) < 0, -1, 1)
    return lower


def thin_root(covariance: Floats) -> Floats:
    """A factor of a covariance, without the columns that are only rounding."""
    sizes = np.sqrt(np.maximum(np.diag(covariance), 0))
    sizes = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(covariance / sizes / sizes[:, None])
    kept = values > 1e-14 * max(values[-1], 0)
    root: Floats = sizes[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    return root


def block_diagonal(blocks: Sequence[Floats]) -> Floats:
    matrix, row, column = np.zeros(np.sum([block.shape for block in blocks], axis=0)), 0, 0
    for block in blocks:
        matrix[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return matrix
