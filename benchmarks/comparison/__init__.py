"""The false flux of the search, beside that of PCA and TRAP on the same photons."""
