"""Learning a model from logs: the filter's own posterior, fitted in one batch that resists dirty data."""
