"""Learn from a second survey what the trial did, and fit the stubbornness.

spark-submit SPARK_FLAGS jobs/learn.py --out DIR --after FILE
"""

import sys

from opinion_spark.cli import main

if __name__ == "__main__":
    sys.exit(main(["learn", *sys.argv[1:]]))
