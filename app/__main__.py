"""`python -m queuesplit`."""

from queuesplit.cli import main

if __name__ == "__main__":
    main()
