"""The nodes are tested as Humble runs them: it checks the type of every field that is set."""

import sys

import pytest
from geometry_msgs.msg import Point

from clipper_ros.msg import NamedValue
from clipper_ros.ros.harness import Process


@pytest.mark.parametrize(("kind", "field"), [(Point, "x"), (NamedValue, "value")])
def test_a_whole_number_is_no_float_here_or_in_a_process(kind, field):
    with pytest.raises(AssertionError, match="float"):
        kind(**{field: 1})
    program = f"from {kind.__module__} import *; {kind.__name__}({field}=1)"
    with Process([sys.executable, "-c", program]) as process:
        process.wait_for_log("must be of type 'float'")
