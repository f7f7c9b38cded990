"""Labels, the Gaussian processes and their fit, the neural baseline, and the model file."""
