"""`python -m clipper_ros.cli` is `clipper-ros`."""

from clipper_ros.cli.main import main

raise SystemExit(main())
