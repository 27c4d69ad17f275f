import sys

from stream_agg._cli.main import main

sys.exit(main())
