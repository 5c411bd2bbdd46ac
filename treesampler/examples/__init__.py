"""Small made-up files, on which the commands of the manual can be tried."""
