"""The one path from cells to a table of numbers, whatever held the cells.

`text` and `frames` give rows of cells, `layout` finds the header among them, `cells` says which
number each one spells, and `gather` makes the `Table`. Nothing is passed over in silence: a cell
without a number is an error once it is asked for, and every choice goes into a `Reading`.
"""
