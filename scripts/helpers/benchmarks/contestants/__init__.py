"""One module for each code in the comparison, run by the interpreter that has that code."""
