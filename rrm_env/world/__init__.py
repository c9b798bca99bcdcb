"""All that no action changes: geometry, fading, traces and arrivals."""
