"""`python -m macrovol` is the `macrovol` command."""

from macrovol.cli.main import main

if __name__ == "__main__":
    main()
