"""Expert schedulers."""
