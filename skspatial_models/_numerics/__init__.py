"""Linear algebra, optimisation, parallel work and neighbours, on plain arrays."""
