"""The command line. NumPy is imported only once a command runs, so that help is instant."""
