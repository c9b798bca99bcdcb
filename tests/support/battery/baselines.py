"""The battery's baseline."""

from rrm_env import baselines


def battery(scenario):
    return None if scenario.action == "send" else "a battery, as in action='send'"


@baselines.register("when-needed")
class WhenNeeded(baselines.ActingPolicy):
    """The site sends whenever a user has data.

        send = any queue > 0

    Source: ours.
    """

    needs = (battery,)

    def choose(self, report):
        return (report.queue > 0).any(axis=1).astype(int)
