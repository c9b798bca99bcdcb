"""The papers' algorithms as functions on arrays, usable with no environment."""
