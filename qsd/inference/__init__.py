"""From data to parameters, and to the lifetimes that the data allow."""
