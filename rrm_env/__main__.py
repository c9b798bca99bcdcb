"""`python -m rrm_env` is the `rrm` command."""

from rrm_env.cli import main

if __name__ == "__main__":
    main()
