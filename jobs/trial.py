"""Draw the groups that the campaign approaches, and those that it leaves alone.

spark-submit SPARK_FLAGS jobs/trial.py --out DIR
"""

import sys

from opinion_spark.cli import main

if __name__ == "__main__":
    sys.exit(main(["trial", *sys.argv[1:]]))
