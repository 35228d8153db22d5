"""``scan``: any number of traits against local ancestry, with relatives and with few cases."""
