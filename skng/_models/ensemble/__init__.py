"""Any models as one mixture, weighted by how they forecast rows that they hadn't seen."""
