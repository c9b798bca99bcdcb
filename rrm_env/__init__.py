"""A Gymnasium environment for radio resource management in one OFDMA cell."""
