"""Extended emission: a non-negative flux in each cell of a grid, under a prior that it is smooth."""

from collections.abc import Iterator

import numpy as np

from millispeckle.instrument.sky import check_reach, sky_grid, true_emission
from millispeckle.model.derivatives import Derivative, Images
from millispeckle.model.effects.base import Effect, Values
from millispeckle.model.estimates import ANGLE, FLUX, Estimates, Result
from millispeckle.model.light import Light
from millispeckle.model.scene import Scene
from millispeckle.solver.unknowns import Tunable, Unknowns

_PULL_TO_ZERO = 0.1  # of the smoothness prior, so that it also holds the image's level


class Extended(Effect):
    def setup(self) -> None:
        self.wanted = self.experiment.extended
        self.fitted = bool(self.wanted and self.estimator)
        if self.wanted and self.fitted:
            self.grid = sky_grid(self.experiment, self.wanted)

    def declare(self, unknowns: Unknowns, by_mode: bool) -> None:
        assert self.wanted is not None
        rows, columns, stars = self.grid.rows, self.grid.columns, self.stars
        unknowns.add(
            "sky", [[f"sky_{i}{c}" for i in range(len(rows))] for c in self.channels], 0, stars[:, None], 0
        )
        apart = np.abs(np.subtract.outer(rows, rows)) + np.abs(np.subtract.outer(columns, columns))
        laplacian = np.diag((apart == 1).sum(axis=1) + _PULL_TO_ZERO) - (apart == 1)
        # Each cell has two differences to its name, on average.
        precision, places = np.kron(np.eye(len(stars)), laplacian / 2), unknowns["sky"].ravel()
        if smoothness := self.wanted.smoothness:
            unknowns.constrain(places, precision / smoothness**2)
        else:
            unknowns.tunable["sky"] = Tunable(
                places, precision / (1e-2 * stars.mean()) ** 2, len(places), (-4, 10)
            )

    def truth(self, by_mode: bool) -> Values:
        assert self.wanted is not None
        positions, fluxes = true_emission(self.experiment, self.wanted)
        return {"sky": fluxes @ (np.abs(positions[:, None] - self.grid.positions).max(axis=-1) < 1e-9)}

    def stage(self, scene: Scene, values: Values) -> None:
        if self.fitted:
            scene.add_sources(self.grid.positions, values["sky"])

    def simulate(self, scene: Scene) -> None:
        if self.wanted:
            positions, fluxes = true_emission(self.experiment, self.wanted)
            check_reach(positions, self.experiment, "sources")
            scene.add_sources(positions, np.tile(fluxes, (len(self.stars), 1)))

    def derivatives(self, light: Light, unknowns: Unknowns) -> Iterator[Derivative]:
        yield Images(unknowns["sky"][light.channel], light.images[-len(self.grid.rows) :])

    def results(self, fit: Estimates) -> dict[str, Result]:
        if not self.fitted:
            return {}
        grid, places, dims = self.grid, fit.unknowns["sky"], ("sky_y", "sky_x")
        error = grid.image(fit.sigma[places])
        return {
            "sky": fit.by_channel(dims, grid.image(fit["sky"]), "flux in each cell", FLUX),
            "sky_sigma": fit.by_channel(dims, error, "standard error of the flux in each cell", FLUX),
            "sky_y": Result(("sky_y",), grid.y, "angle from the star along y", ANGLE),
            "sky_x": Result(("sky_x",), grid.x, "angle from the star along x", ANGLE),
        }
