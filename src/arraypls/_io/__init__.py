"""The file formats, and the migrations that open the files and pickles of earlier releases."""
