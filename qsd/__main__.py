"""``python -m qsd``."""

from qsd.cli.main import main

if __name__ == "__main__":
    main()
