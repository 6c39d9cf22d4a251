"""The command line. Its modules import the heavy parts inside their functions, so `--help` stays quick."""
