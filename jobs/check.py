"""Hold the campaign's list against other assumptions.

spark-submit SPARK_FLAGS jobs/check.py --out DIR
"""

import sys

from opinion_spark.cli import main

if __name__ == "__main__":
    sys.exit(main(["check", *sys.argv[1:]]))
