"""One module for each kind of file. `opening` picks among them."""
