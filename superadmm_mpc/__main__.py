"""`python -m superadmm_mpc`, the same as `superadmm-mpc`."""

import sys

from superadmm_mpc.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
