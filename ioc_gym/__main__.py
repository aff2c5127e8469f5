import sys

from ioc_gym.cli.main import main

sys.exit(main())
