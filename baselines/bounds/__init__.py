"""Upper bounds on what any policy can earn in an episode, even one that knows the future."""
