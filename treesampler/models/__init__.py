"""One module or folder per application; each builds a ``Problem``."""
