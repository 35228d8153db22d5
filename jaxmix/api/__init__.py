"""The public entry points: each joins readers, statistics and a result type, and holds no statistics itself."""
