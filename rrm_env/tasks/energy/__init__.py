"""Energy saving: the agent decides when the base station sends, and how deeply it sleeps."""
