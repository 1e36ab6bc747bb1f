"""Internal. Mean filtering by a convex program with a nonconvex penalty. Arrays in, arrays out.

"The paper" is Malek-Mohammadi, Rojas and Wahlberg, "A Class of Nonconvex Penalties Preserving
Overall Convexity in Optimization-Based Mean Filtering".
"""

from streamcp.solver.filtering import mean_filter
from streamcp.solver.segmentation import segment
from streamcp.solver.series import Fit

__all__ = ["Fit", "mean_filter", "segment"]
