"""What the tests of launch/ share."""

import sys

from tests.integration.clusters.support.processes import ROOT

LAUNCH = ROOT / "launch"
JOBQUEUE = (sys.executable, LAUNCH / "jobqueue.py", "--interface", "lo")
# Any shell that reads this as more than text runs a command that leaves a file.
AWKWARD = 'it\'s a "b" $HOME $(touch ran) `touch ran`;*'
