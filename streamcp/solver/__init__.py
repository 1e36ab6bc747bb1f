"""Internal. Mean filtering by a convex program with a nonconvex penalty. Arrays in, arrays out."""
