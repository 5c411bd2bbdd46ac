"""Tables of counts, matrices and columns, from text files and workbooks."""
