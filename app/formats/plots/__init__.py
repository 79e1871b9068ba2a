"""Pictures of answers, with one way in for each route. Routes import it late: Matplotlib is slow to load.

A way in chooses what to show, and hands it to the module that draws that kind of plot on a `canvas`.
"""

from app.formats.plots.answers import of_estimates, of_filter, of_fits, of_target
from app.formats.plots.draws import of_draws

__all__ = ["of_draws", "of_estimates", "of_filter", "of_fits", "of_target"]
