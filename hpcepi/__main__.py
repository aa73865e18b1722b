import sys

from hpcepi.cli import main

sys.exit(main())
