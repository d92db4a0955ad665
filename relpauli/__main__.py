"""python -m relpauli"""

import sys

from relpauli.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
