"""`python -m sodarcal_station` is the `sodarcal` command."""

from sodarcal_station.cli import main

if __name__ == "__main__":
    main()
