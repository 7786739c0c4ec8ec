"""One geometry for every rotation-symmetric set: for each pair of norms, a cap of angles."""
