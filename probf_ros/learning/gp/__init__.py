"""The Gaussian process: features, prior, posterior and fit."""
