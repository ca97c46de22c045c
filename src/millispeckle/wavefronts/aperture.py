"""Which pixels of an array hold the aperture, and where its centre and diameter lie."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from millispeckle.arrays import Array
from millispeckle.config.files import Placement

_FEWEST_FRAMES, _WILDER = 4, 3


@dataclass(frozen=True)
class Outline:
    """The circle around an aperture, in pixels, the centre of the first pixel being 0."""

    x: float
    y: float
    diameter: float

    @classmethod
    def spanning(cls, shape: tuple[int, ...]) -> "Outline":
        """The largest circle that the array holds."""
        return cls((shape[-1] - 1) / 2, (shape[-2] - 1) / 2, min(shape[-2:]))

    def placed(self, placement: Placement) -> "Outline":
        """With whatever the config states in place of what was found."""
        centre = placement.centre or self
        return Outline(centre.x, centre.y, placement.diameter_pixels or self.diameter)

    def near(self, other: "Outline", pixels: float) -> bool:
        """Whether the two rims are nowhere more than `pixels` apart."""
        shift = np.hypot(self.x - other.x, self.y - other.y)
        return bool(shift + abs(self.diameter - other.diameter) / 2 <= pixels)

    def disc(self, shape: tuple[int, ...]) -> Array:
        """The pixels whose centres lie within."""
        y, x = np.indices(shape)
        return np.asarray(np.hypot(x - self.x, y - self.y) <= self.diameter / 2 + 1e-9)


def holds_data(frames: Array) -> Array:
    """(frame, y, x): False at NaN, at zero, and at any other constant that surrounds an aperture."""
    valid = np.isfinite(frames) & (frames != 0)
    if frames.dtype.kind in "fc":  # zero, but for rounding
        size = np.abs(frames)
        valid &= size > 1e-13 * np.where(valid, size, 0).max(axis=(1, 2), keepdims=True)
    corners = frames[:, [0, 0, -1, -1], [0, -1, 0, -1]]
    padded = ((corners == corners[:, :1]).all(axis=1) & valid[:, 0, 0]).nonzero()[0]
    if len(padded):
        inside = valid[padded] & (frames[padded] != frames[padded, :1, :1])
        union = inside.any(axis=0)
        # The corners of a symmetric pattern agree too, but nothing round is left when they are taken away.
        if not union.any() or hull(union).sum() < 0.9 * _box(union).sum():
            valid[padded] = inside
    return np.asarray(valid)


def has_wild_rim(frames: Array) -> bool:
    """Whether (frame, y, x) swing far more in the corners than in the middle, with a sharp edge between.

    So does turbulence that a simulator has corrected only within its aperture.
    """
    if len(frames) < _FEWEST_FRAMES or not np.isfinite(frames).all():
        return False
    whole = Outline.spanning(frames.shape)
    middle, corners = (
        Outline(whole.x, whole.y, share * whole.diameter).disc(frames.shape[1:]) for share in (0.7, 1)
    )
    if corners.all() or not middle.any():
        return False
    swing = (frames.real - np.median(frames.real[:, middle], axis=1)[:, None, None]).std(axis=0)
    wild = swing > _WILDER * np.median(swing[middle])
    edge = wild & (swing > _WILDER * ndimage.minimum_filter(swing, 3))
    return bool(wild[~corners].mean() > 0.9 and edge.sum() > whole.diameter)


def lit(transmission: Array, share: float = 0.5) -> Array:
    """Where a mask reaches `share` of its neighbours. An apodised rim counts; a faint grey edge does not."""
    size = np.abs(transmission)
    return np.asarray((size >= share * ndimage.maximum_filter(size, 3)) & (size > 0.02 * size.max()))


def _box(valid: Array) -> Array:
    """The rows and columns in use."""
    return np.outer(valid.any(axis=1), valid.any(axis=0))


def hull(valid: Array) -> Array:
    """The aperture with its obstruction, spiders and gaps filled in: the pixels within its convex hull."""
    rows = np.flatnonzero(valid.any(axis=1))
    ends = (valid[rows].argmax(axis=1), valid.shape[1] - 1 - valid[rows, ::-1].argmax(axis=1))
    points = np.column_stack([np.concatenate(ends), np.tile(rows, 2)])
    if np.linalg.matrix_rank(points - points[0]) < 2:
        return valid
    y, x = np.arange(valid.shape[0])[:, None], np.arange(valid.shape[1])
    a, b, c = ConvexHull(points).equations.T
    slack = 1e-6 - (b * y + c)  # inside, a x <= slack for every facet
    right = (slack[:, a > 1e-9] / a[a > 1e-9]).min(axis=1, keepdims=True)
    left = (slack[:, a < -1e-9] / a[a < -1e-9]).max(axis=1, keepdims=True)
    return np.asarray((x >= left) & (x <= right) & (y >= rows[0]) & (y <= rows[-1]))


def find_outline(valid: Array) -> Outline:
    """A disc's own circle, a square's inscribed circle, and the circumscribed circle of any other shape."""
    filled = hull(valid)
    y, x = filled.nonzero()
    width, height = np.ptp(x) + 1, np.ptp(y) + 1
    box = Outline(float(x.min() + x.max()) / 2, float(y.min() + y.max()) / 2, float(max(width, height)))
    if len(x) >= 0.99 * width * height:
        return Outline(box.x, box.y, float(min(width, height)))
    circle = _fit_circle(filled)
    if circle is None:
        centred = np.hypot(x.mean() - box.x, y.mean() - box.y) < 0.25
        centre = (box.x, box.y) if centred else (float(x.mean()), float(y.mean()))
        return Outline(*centre, max(box.diameter, 2 * float(np.hypot(x - centre[0], y - centre[1]).max())))
    # A disc drawn to fill its array spills over by its grey edge.
    whole = Outline.spanning(valid.shape)
    if circle.diameter > whole.diameter and circle.near(whole, 0.8):
        return whole
    # Pixels fix a circle only to a fraction of their size, so prefer round numbers that draw the same one.
    rounded = Outline(round(2 * circle.x) / 2, round(2 * circle.y) / 2, float(round(circle.diameter)))
    for candidate in (box, rounded):
        disc = candidate.disc(valid.shape)
        if not (valid & ~disc).any() and (disc & ~filled).sum() <= 4 + 0.002 * len(x):
            return candidate
    return circle


def _fit_circle(filled: Array) -> Outline | None:
    """The circle through the rim, leaving out where the array's edge cuts it. None if it is not round."""
    y0, x0 = np.diff(filled, axis=0).nonzero()
    y1, x1 = np.diff(filled, axis=1).nonzero()
    x, y = np.concatenate([x0, x1 + 0.5]), np.concatenate([y0 + 0.5, y1])
    if len(x) < 8:
        return None
    design = np.column_stack([2 * x, 2 * y, np.ones_like(x)])
    centre_x, centre_y, _ = np.linalg.lstsq(design, x**2 + y**2)[0]
    radii = np.hypot(x - centre_x, y - centre_y)
    circle = Outline(float(centre_x), float(centre_y), 2 * float(radii.mean()))
    round_rim = radii.std() < 0.33 + 0.002 * circle.diameter
    return circle if round_rim and circle.diameter < 1.42 * max(filled.shape) else None


def holes(valid: Array, outline: Outline) -> Array:
    """Gaps wholly within the aperture, other than a central obstruction."""
    labels, _ = ndimage.label(~np.pad(valid, 1), np.ones((3, 3)))
    core = Outline(outline.x, outline.y, 2).disc(valid.shape)
    inner = labels[1:-1, 1:-1]
    return np.asarray(~np.isin(inner, [0, labels[0, 0], *inner[core]]))
