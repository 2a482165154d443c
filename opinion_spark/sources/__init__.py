"""Read the files that people have, as checked rows of papers, edges, values or names.

The way is: a `request`, then the roles of the columns, then rows and a `report`. Libraries turn bytes into cells
(`files`, `tables`). SQL turns cells into names, numbers and times (`cells`, `numbers`, `times`), once for every kind of
table. `edges`, `people` and `bibliographies` say what the columns mean, and stop at a `doubt`. `loading` is the way in.
"""
