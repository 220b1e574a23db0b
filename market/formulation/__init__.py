"""Order books as optimisation problems, and the solvers that take them."""
