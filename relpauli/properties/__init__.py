"""What is computed from a result: expectation values, gradients, grids and active spaces."""
