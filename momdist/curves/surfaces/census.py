"""What the grid of counts says: where events can fall, and roughly how much weight they bring."""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np
from scipy import ndimage

from momdist.arrays import Bools, Floats
from momdist.curves.surfaces.relief import Relief, find_relief
from momdist.curves.surfaces.sheets import Axis, Sheet
from momdist.curves.surfaces.trend import CENTRES, Level, Trend
from momdist.sums.basis_2d import CENSUS

_FINE = 6  # the degree of the fits that stand for the counts and the weights themselves
_CLOSED_GAP = 9  # cells; a narrower gap between events may be chance
_RING, _STRETCH = 3, 21  # cells across and along the edge, in which missing events are counted
_MISSING, _MISSING_IN_CELL = 24.0, 14.0  # expected events, whose absence shows a boundary
_RIM_PRIOR = 2.5  # events that the guess of a cell's filled share is worth
_UNSEEN = 0.015  # events that every cell might as well have had
_CROWDED = 30.0  # events in a cell
_SPARSE, _TAIL = 3.0, 0.1  # a tail has so few events in a cell, and such a share of the bulk's
_COST_OF_A_TERM = 3.0  # in the logarithm of a likelihood
_HIDDEN, _FADE = 1.5, 8.0  # events that empty ground may hide, and over how many cells
_FLOORS = (0.3, 1.0, 2.5, 6.0, 15.0, 1e3)  # widths in cells of a valley's bottom
_BOTTOM = 1.5  # cells on each side of a line of zeros
_BEYOND = 0.15  # events that a cell just outside a boundary may hide
_STRAY, _ISLAND = 5.0, 0.01  # times the events that are due; of all events
_WILD = 30.0  # mean groups
_USUAL_BEND = 0.03  # a power that any smooth shape may seem to have
_NEIGHBOURS = np.ones((3, 3), bool)
_ALL_ENDS = (0, 1, 2, 3)
_FINE_TREND = Trend(_FINE, _ALL_ENDS)
_TRENDS = (Trend(0), Trend(1), Trend(2), Trend(2, _ALL_ENDS), Trend(4, _ALL_ENDS), _FINE_TREND)


class Census:
    def __init__(self, census: Floats) -> None:
        self.counts, sizes = census.reshape(2, CENSUS, CENSUS)
        self._filled = self.counts > 0
        means = sizes[sizes > 0] / self.counts[sizes > 0]
        self._unit = float(np.median(means)) if means.size else 1.0
        self._sizes = sizes / self._unit
        padded = np.pad(self._filled, _CLOSED_GAP)
        closed = ndimage.minimum_filter(ndimage.maximum_filter(padded, _CLOSED_GAP), _CLOSED_GAP)
        self._hull = closed[_CLOSED_GAP:-_CLOSED_GAP, _CLOSED_GAP:-_CLOSED_GAP]
        self.outside: Bools = np.zeros_like(self._filled)
        """The cells that no event can reach."""
        self._core = _interior(self._hull)
        for _ in range(2):
            self._rate = self._fit_rate()
            self.outside = self._beyond_reach()
            open_ground = ndimage.maximum_filter(self._hull, 2 * _RING + 1) & ~self.outside
            self._core = open_ground & _interior(~self.outside)
        self._rate = self._fit_rate()
        self.rim: Bools = _touching(self.outside) & _touching(~self.outside)
        """The cells on both sides of a boundary."""
        self._valley = np.zeros_like(self._rate)

    def beside(self, zeros: Level) -> tuple[Census, Level]:
        """Where the sign changes, |W| may have a valley. The surface is smooth there, so trends and
        relief are to follow what is left without it. A valley also places the line more exactly."""
        events, start = self._weighted / self._spread, np.log(self._local / self._spread)
        share, sizes = self._core / (1 + np.exp(start) / _CROWDED), self._log_worth

        def rate(valley: Floats) -> Floats:
            trend = self._regress(_FINE_TREND, events, start, sizes - valley)
            smooth = np.exp(np.clip(_FINE_TREND.cells(trend) - sizes + valley, -25, 25))
            return self._corrected(smooth, events, 2.0)

        def loss(floor: float) -> float:
            expected = rate(np.log(zeros.depth(floor)))
            return float(np.sum(share * (expected - events * np.log(expected))))

        for _ in range(2):  # the valley's floor, then Newton's steps for the line if it is narrow
            floor = min(_FLOORS, key=loss)
            for _ in range(3 * (floor < _FLOORS[-2])):
                depth = zeros.depth(max(floor, 0.7))
                expected, slope = rate(np.log(depth)), zeros.cells / depth**2 + 1e-12
                step = zeros.trend.fit((events / expected - 1) / slope, share * expected * slope**2)
                zeros = Level(zeros.trend, zeros.coefficients + 0.7 * step)
        other = copy.copy(self)
        other._valley = np.log(zeros.depth(floor) / zeros.depth(floor).max())
        if floor < _FLOORS[-2]:  # the shape of its bottom is not known
            other._core = self._core & (np.abs(zeros.cells) > _BOTTOM * zeros.slope)
        return other, zeros

    @property
    def rim_share(self) -> float:
        """Of all counts. Where it is large, the events lie on a line or a few points."""
        return float(self.counts[self.rim].sum() / self.counts.sum())

    @property
    def has_spike(self) -> bool:
        """Whether one row or column of cells holds many events, and far more than the next."""
        for line in (self.counts.sum(axis=0), self.counts.sum(axis=1)):
            beside = np.maximum(np.r_[0, line[:-1]], np.r_[line[1:], 0])
            if np.any(line > 4 * beside + 0.02 * line.sum() + 20):
                return True
        return False

    def singular_ends(self) -> tuple[int, ...]:
        """The ends at which the weight clearly rises or vanishes as a power. Elsewhere such a term
        would only bend the surface's edge by chance."""
        ends = list(_ALL_ENDS)
        while ends:
            trend = Trend(4, tuple(ends))
            powers = self._weight_trend(trend)[-len(ends) :]
            weights = self._core * self._local / (self._spread + self._local / _CROWDED)
            variances = np.diag(np.linalg.inv(trend.normal(weights)))[-len(ends) :]
            pulls = np.abs(powers) / np.sqrt(variances + _USUAL_BEND**2)
            if pulls.min() > 3:
                break
            del ends[int(pulls.argmin())]
        return tuple(ends)

    def relief(self, largest: float) -> tuple[int, Relief | None]:
        """The degree of the trend that the weights need, and what stands out from that. `largest`
        is the size of a group that may lie in several cells, and look like a peak."""
        events, sizes = self._weighted / self._spread, self._log_worth
        worth = np.exp(sizes) * (self._unit / (2 * largest) if largest else 1e12)
        trends = [Trend(degree, _ALL_ENDS) for degree in (4, 6, 8)]
        guesses = {t: t.cells(self._weight_trend(t)) + self._valley - sizes for t in trends}

        def misfit(trend: Trend) -> float:
            logarithm = np.clip(guesses[trend], -25, 25)
            return float(np.sum((np.exp(logarithm) - events * logarithm)[self._core]))

        # Too low a degree leaves false relief, and a true peak calls for too high a one.
        found = []
        for trend in dict.fromkeys([trends[0], min(trends, key=lambda t: misfit(t) + _cost(t))]):
            relief, loss = find_relief(events, guesses[trend], self._core, trend.design, worth)
            found.append((loss + _cost(trend), trend.degree, relief))
        return min(found)[1:]

    def envelope(self, trend: Trend, relief: Relief | None, axes: tuple[Axis, Axis]) -> Floats:
        """A smooth positive likeness of the density of |W|, at the nodes and across boundaries."""
        coefficients = self._weight_trend(trend, relief)
        fitted = trend.cells(coefficients)
        nodes = [axis.mesh.nodes for axis in axes]
        table = trend.sheet(None, *nodes).table(coefficients)
        table += relief.table(*nodes) if relief else 0
        # Far from any event a polynomial may do anything, so it is faded out before it rises.
        distance, nearest = ndimage.distance_transform_edt(~self._hull, return_indices=True)
        rise = np.maximum(fitted - fitted[tuple(nearest)] - 1, 0) * (distance > _RING)
        table -= _at_nodes(ndimage.maximum_filter(rise, 3), axes)
        return np.asarray(np.exp(np.clip(table - fitted[self._filled].max(), -60, 5)))

    def tails(self, envelope: Floats, axes: tuple[Axis, Axis], power: int) -> Floats:
        """The envelope where it is mostly extrapolation. Elsewhere it falls as that `power` of
        the counts. It is raised where more events fell than it allows."""
        x, y = (_interpolation(axis) for axis in axes)
        bulk = np.average(self._rate, weights=self.counts)
        limit = np.minimum(_SPARSE * self._spread, _TAIL * bulk)
        sparseness = ndimage.gaussian_filter(1 / (1 + (self._rate / limit) ** power), 1.0)
        size = np.exp(self._log_size)
        expected = _cell_means(envelope, axes) * np.exp(self._valley) * self._core
        expected *= np.sum(self._weighted * size * self._core) / expected.sum() / size
        seen, due = (
            ndimage.gaussian_filter(c, 3.0) for c in (self._weighted * self._core, expected)
        )
        excess = np.clip((seen + _UNSEEN / 5) / (due + _UNSEEN / 5), 1, 10)
        return np.asarray(envelope * (x.T @ (sparseness * excess**2) @ y))

    def mask(self, axes: tuple[Axis, Axis]) -> Floats:
        """One inside and zero outside. A cell of the rim has its share, on its inner side."""
        share = np.where(self.rim, self._shares[0], ~self.outside)
        mask = _at_nodes(share, axes)
        if not self.rim.any():
            return mask
        slopes = np.array(np.gradient(ndimage.gaussian_filter(np.minimum(share, 1), 1.0)))
        normals = slopes / (np.hypot(*slopes) + 1e-12)
        s, t = (2 * ((axis.mesh.nodes + 1) * CENSUS / 2 - axis.cells) - 1 for axis in axes)
        bounded = np.clip(share, 0.02, 0.9999)
        depth = _at_nodes(normals[0], axes) * s[:, None] + _at_nodes(normals[1], axes) * t
        odds = _at_nodes(bounded / (1 - bounded), axes) ** 2
        ramp = np.where(_at_nodes(self.rim, axes), 1 / (1 + np.exp(-4 * depth) / odds), 1.0)
        return np.asarray(mask * ramp / _at_nodes(_cell_means(ramp, axes), axes))

    def shore(self, axes: tuple[Axis, Axis], width: float) -> Floats:
        """One on a boundary, and fading inwards over so many cells."""
        x, y = (_interpolation(axis) for axis in axes)
        depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(~self.outside), 0.7)
        return np.asarray(x.T @ np.exp(-depth / width) @ y)

    def rim_sheet(self, envelope: Floats, axes: tuple[Axis, Axis]) -> tuple[Sheet, Floats]:
        """A function for each cell of the rim, and how much of it the mask may have missed."""
        edges = np.linspace(-1, 1, CENSUS + 1)
        x, y = (axis.steps(edges) * 2 / CENSUS for axis in axes)
        a, b = np.nonzero(self.rim)
        return Sheet(None, (x, y), (a, b)), (self._shares[1] * _cell_means(envelope, axes))[a, b]

    def hidden(self, axes: tuple[Axis, Axis], unit: float) -> Sheet:
        """What may lie where no event fell and no boundary is known, however a trend plunges."""
        distance = ndimage.distance_transform_edt(~self._hull)
        events = np.exp(-distance / _FADE) * ~self._hull * ~self.outside
        events *= min(_HIDDEN / (events.sum() or 1), _UNSEEN)
        # Where the density fades out, the boundary lies further than the last events show.
        edge = _held(_mean_near(self.counts, self._hull, 1.5), self._hull)
        fades = self.outside & (distance < _FADE) & (edge < _SPARSE)
        fades &= (
            _held(self._islands.astype(float), self._hull) == 0
        )  # a lone event is no fading edge
        events += _BEYOND * np.exp((1 - distance) / 2) * fades
        density = events * np.exp(self._log_size) * (self._unit / unit) * (CENSUS / 2) ** 2
        return Sheet.single(_at_nodes(density, axes))

    def strays(self, carrier: Floats | None, axes: tuple[Axis, Axis], unit: float) -> Floats:
        """The density of |W| of events that a series could not follow: those on islands, and a
        few where a `carrier` expects far fewer."""
        share = np.zeros_like(self.counts)
        if carrier is not None:
            size, means = np.exp(self._log_size), _cell_means(carrier, axes)
            due = means / means.sum() * np.sum(self.counts * size) / size
            seen, due = (ndimage.gaussian_filter(c, 2.0) for c in (self.counts, due))
            share = np.maximum(1 - _STRAY * due / (seen + 1e-100), 0) * (seen < _CROWDED)
        sizes = ndimage.gaussian_filter(self._sizes * np.maximum(share, self._islands), 0.7)
        return _at_nodes(sizes * (self._unit / unit) * (CENSUS / 2) ** 2, axes)

    def variance(self, axes: tuple[Axis, Axis], net: float) -> tuple[Floats, Floats]:
        """The density of sum W^2 that lone rows would have, up to a factor; and the events that
        each place has within the reach of the stored moments' resolution. `net` is the share of
        the weight that does not cancel."""
        events = self._local * np.where(self.rim, self._shares[0], ~self.outside) + _UNSEEN
        reach = np.outer(*(axis.resolution * CENSUS / 2 for axis in axes))
        # A variance rests on the few largest weights, far more than a mean does. But where they
        # cancel, a large one is noise and no part of the signal, and its mode is better distrusted.
        telling = events / (self._spread**2 * np.minimum(self._spread**2, 4)) ** net**2
        squares = self._spread * np.exp(2 * (self._log_size - self._log_size[self._filled].max()))
        return _at_nodes(events * squares, axes), _at_nodes(telling, axes) * reach

    @cached_property
    def _islands(self) -> Bools:
        """Where a few events lie apart from the rest: beyond a boundary, or a wide gap."""

        def mainland(region: Bools) -> Bools:
            lands = ndimage.label(region, _NEIGHBOURS)[0]
            counts = np.bincount(lands.ravel(), self.counts.ravel())
            return np.asarray(region & (counts >= min(_ISLAND * counts.sum(), counts.max()))[lands])

        is_far = ndimage.distance_transform_edt(~mainland(self._hull)) > _CLOSED_GAP
        return np.asarray(is_far | ~mainland(~self.outside))

    @cached_property
    def _local(self) -> Floats:
        return self._corrected(self._rate, self.counts)

    @cached_property
    def _log_size(self) -> Floats:
        """Of the mean group in each cell, in the unit of `_sizes`. A fit that followed chance
        would discount the places that came out high, so it has no more terms than it must."""
        weights = np.minimum(self.counts, 10) * (self._sizes > 0)
        fits = [self._fit_size(trend, weights) for trend in _TRENDS]
        ratios = [self._sizes * np.exp(-fit) / np.maximum(self.counts, 1) for fit in fits]
        scatter = np.sum(weights * np.minimum((ratios[-1] - 1) ** 2, _WILD)) / self._filled.sum()
        losses = [
            np.sum(weights * (np.minimum(ratio, _WILD) + fit)) + scatter * _cost(trend)
            for trend, fit, ratio in zip(_TRENDS, fits, ratios, strict=True)
        ]
        return fits[int(np.argmin(losses))]

    def _fit_size(self, trend: Trend, weights: Floats) -> Floats:
        counts = np.maximum(self.counts, 1)
        coefficients = trend.fit(np.log(np.where(weights, self._sizes / counts, 1.0)), weights)
        # Where weights span decades and a cell has few, the mean logarithm lies far too low.
        for _ in range(12):
            fitted = trend.cells(coefficients)
            ratios = _capped(self._sizes, fitted, counts) / counts
            step = trend.fit(fitted + ratios - 1, weights) - coefficients
            change = np.abs(trend.cells(step)[self._filled]).max()
            coefficients += step / max(change, 1)
            if change < 0.03:
                break
        near = ndimage.maximum_filter(self._filled, 3)
        return np.clip(_held(trend.cells(coefficients), near), -300, 300)

    @cached_property
    def _weighted(self) -> Floats:
        """The weight in each cell, as a number of mean groups."""
        return _capped(self._sizes, self._log_size, self.counts)

    @cached_property
    def _spread(self) -> Floats:
        """The groups that are worth one unweighted event: <W^2> / <W>^2."""
        seen, counts = (ndimage.gaussian_filter(c, 1.5) for c in (self._weighted, self.counts))
        near = (seen + 0.5) / (counts + 0.5)
        squares = (self._weighted / near - self.counts) ** 2 / np.maximum(self.counts, 1)
        return 1 + _mean_near(np.minimum(squares, 100), self._filled, 6.0)

    @cached_property
    def _log_worth(self) -> Floats:
        """Of the weight that counts as one event."""
        return self._log_size + np.log(self._spread)

    @cached_property
    def _shares(self) -> tuple[Floats, Floats]:
        """For cells of the rim: the share that lies inside, and the doubt in it."""
        guess = ndimage.uniform_filter(1.0 - self.outside, 3) * np.where(self.outside, 0.15, 1.0)
        prior = _RIM_PRIOR / (1 + self._local / _CROWDED)
        events, full = self.counts + prior * np.abs(guess), self._local + prior
        share = events / full
        # Thrice the variance, since the moments hold the same events and will seem to confirm it.
        return share, np.sqrt(3 * events / full**2 + 0.03**2 * share)

    def _fit_rate(self) -> Floats:
        """The counts that a cell would have if it lay inside: Poisson regression on the core."""
        if self.counts[self._core].sum() < 0.3 * self.counts.sum():
            self._core = self._hull | self._core
        start = np.log(_mean_near(self.counts, self._core, 2.0) + 0.02)
        share = self._core / (1 + np.exp(start) / _CROWDED)

        def fitted(trend: Trend) -> tuple[float, Floats]:
            logarithm = trend.cells(self._regress(trend, self.counts, start, 0 * start))
            loss = np.sum(share * (np.exp(np.minimum(logarithm, 25)) - self.counts * logarithm))
            return loss + _cost(trend) / 2, logarithm

        # It is continued beyond the core, where terms that follow chance would run wild.
        logarithm = min(map(fitted, _TRENDS), key=lambda fit: fit[0])[1]
        top = np.minimum(_held(logarithm, self._core) + 1, np.log(self.counts.max()) + 1)
        return np.exp(np.clip(logarithm, -25, np.maximum(top, -25)))

    def _weight_trend(self, trend: Trend, relief: Relief | None = None) -> Floats:
        start = np.log(self._local / self._spread)
        sizes = self._log_worth - self._valley - (relief.cells if relief else 0)
        return self._regress(trend, self._weighted / self._spread, start, sizes)

    def _regress(self, trend: Trend, counts: Floats, start: Floats, sizes: Floats) -> Floats:
        """The trend of the counts times exp(`sizes`), from a guess of the counts' logarithm."""
        # The fit is to follow the tails too, so crowded cells count less than they could.
        share = self._core / (1 + np.exp(start) / _CROWDED)
        coefficients = trend.fit(start + sizes, share * np.exp(start) + 1e-3 * self._core)
        for _ in range(15):
            fitted = trend.cells(coefficients)
            rate = np.exp(np.clip(fitted - sizes, -25, 25))
            # Weights that do not fall below the guess's keep a step from overshooting.
            scale = np.maximum(rate, 0.5 * np.exp(start))
            step = trend.fit(fitted + (counts - rate) / scale, share * scale) - coefficients
            change = np.abs(trend.cells(step)[self._filled]).max()
            coefficients += step / max(change / 2, 1)
            if change < 0.01:
                break
        return coefficients

    def _corrected(self, rate: Floats, counts: Floats, width: float = 1.5) -> Floats:
        """With what the polynomial misses, where there are events enough to tell."""
        seen, expected = (ndimage.gaussian_filter(c * self._core, width) for c in (counts, rate))
        return np.asarray(rate * (seen + 0.5) / (expected + 0.5))

    def _beyond_reach(self) -> Bools:
        rate = self._corrected(self._rate, self.counts)
        distance = ndimage.distance_transform_edt(~self._hull)
        ring = (distance > 0) & (distance <= _RING)
        missing = ndimage.uniform_filter(rate * ring, _STRETCH, mode="constant") * _STRETCH**2
        outside = (ring & (missing > _MISSING)) | (~self._filled & (rate > _MISSING_IN_CELL))
        # From there it spreads into notches of the hull, through cells that are seldom empty.
        outside = ndimage.binary_propagation(outside, mask=outside | (~self._filled & (rate > 3)))
        if ring.any():
            nearest = ndimage.distance_transform_edt(~ring, return_indices=True)[1]
            outside |= (distance > _RING) & outside[tuple(nearest)]
        return np.asarray(outside)


def _cost(trend: Trend) -> float:
    return float(_COST_OF_A_TERM * trend.design.shape[1])


def _capped(sizes: Floats, log_size: Floats, counts: Floats) -> Floats:
    """In mean groups. One wild group is not to shape a trend."""
    return np.asarray(np.minimum(sizes * np.exp(-np.maximum(log_size, -300)), _WILD + 10 * counts))


def _interior(region: Bools) -> Bools:
    return np.asarray(ndimage.binary_erosion(region, _NEIGHBOURS, border_value=1))


def _touching(region: Bools) -> Bools:
    return np.asarray(ndimage.binary_dilation(region, _NEIGHBOURS))


def _held(values: Floats, region: Bools) -> Floats:
    """Beyond the region, the value of its nearest cell."""
    nearest = ndimage.distance_transform_edt(~region, return_indices=True)[1]
    return np.asarray(values[tuple(nearest)])


def _mean_near(values: Floats, region: Bools, width: float) -> Floats:
    total, area = (ndimage.gaussian_filter(each * 1.0 * region, width) for each in (values, 1))
    return np.asarray(total / (area + 1e-9))


def _at_nodes(cells: np.ndarray, axes: tuple[Axis, Axis]) -> Floats:
    return np.asarray(cells[np.ix_(axes[0].cells, axes[1].cells)], float)


def _interpolation(axis: Axis) -> Floats:
    return np.array([np.interp(axis.mesh.nodes, CENTRES, unit) for unit in np.eye(CENSUS)])


def _cell_means(table: Floats, axes: tuple[Axis, Axis]) -> Floats:
    x, y = ((axis.cells == np.arange(CENSUS)[:, None]) * axis.mesh.weights for axis in axes)
    return np.asarray(x @ table @ y.T * (CENSUS / 2) ** 2)
