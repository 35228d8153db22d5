"""What the page of each analysis says: one module for each value of ``analysis`` in run.json."""
