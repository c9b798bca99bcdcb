"""Learning from per-user rewards, in which each user pays for the resources that it takes."""
