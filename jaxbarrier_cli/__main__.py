import sys

from jaxbarrier_cli import main

sys.exit(main())
