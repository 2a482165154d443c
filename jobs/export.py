"""Write the campaign's list to a file to hand on.

spark-submit SPARK_FLAGS jobs/export.py --out DIR --to FILE.xlsx
"""

import sys

from opinion_spark.cli import main

if __name__ == "__main__":
    sys.exit(main(["export", *sys.argv[1:]]))
