"""Who is related to whom: read from another program's files, or estimated from genotypes."""
