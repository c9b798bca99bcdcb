"""`rrm validate`: this package's simulator beside ns-3, and beside ns-3's published test throughputs."""
