"""Small systems from many fields, on which the search for a formula is measured."""
