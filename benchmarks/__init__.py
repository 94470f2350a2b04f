"""Long runs and timings. Run each from the project's root, as in: python -m benchmarks.speed"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
