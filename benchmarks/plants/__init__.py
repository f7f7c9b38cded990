"""Plants that share no equations with the filter, each with a user's rough model of it."""
