"""The state of a base station from outside measurements, in place of a simulated world."""
