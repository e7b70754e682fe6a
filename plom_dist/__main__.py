"""`python -m plom_dist` is the plom-dist command."""

from plom_dist.cli.main import main

if __name__ == "__main__":
    main()
