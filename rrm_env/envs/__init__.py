"""The batch that plays any task, and the Gymnasium and PettingZoo environments over it."""
