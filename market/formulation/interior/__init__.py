"""A quick interior-point method for problems with curvature and circles."""
