"""The pictures of one frame. They import matplotlib, so import them only when one is drawn."""
