"""`python -m wishjax` is the `wishjax` command."""

from ._cli.app import main

if __name__ == "__main__":
    main()
