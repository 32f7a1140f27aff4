"""An independent simulator of the Wright-Fisher branching process."""
