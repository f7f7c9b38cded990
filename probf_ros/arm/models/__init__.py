"""The nominal models of an arm, one for each kind of command, with their priors."""
