import os

import pytest

from rrm_env.ns3 import build


@pytest.fixture
def ns3():
    """Skips the test without ns-3, unless RRM_REQUIRE_NS3 is set."""
    try:
        build.version()
    except build.Ns3Error as error:
        if os.environ.get("RRM_REQUIRE_NS3"):
            raise
        pytest.skip(str(error))
