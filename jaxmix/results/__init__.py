"""What the results of all analyses share: their base class, run.json, and saving and loading."""
