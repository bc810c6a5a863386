"""From moments over two axes to a surface with its errors.

Every method gives a sum of `Sheet`s: a tabulated carrier times products of functions of each axis.
The posterior's carrier follows the fall of the spectrum, its sharp `Relief`, its sign and its
kinematic boundaries. Know `Surface`, and the `SurfaceFitter` that makes one.
"""
