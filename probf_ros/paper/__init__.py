"""The paper's own formulation, its baselines and its figures, apart from the product's path."""
