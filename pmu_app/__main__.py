import sys

from pmu_app.cli.main import main

sys.exit(main())
