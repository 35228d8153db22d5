"""Files to a checked ``Study``: opening them, harmonising alleles and choosing markers."""
