"""What `track_trials` is made of: watching a call of `evaluate`, repeating it, and keeping its row."""
