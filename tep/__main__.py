import sys

from tep.cli import main

sys.exit(main())
