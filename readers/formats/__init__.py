"""One module for each file format. Each turns its files into sheets of text cells."""
