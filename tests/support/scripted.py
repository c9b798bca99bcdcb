"""A sectorised network whose gains follow a script."""

import numpy as np

from rrm_env import CellEnv
from rrm_env.world.sector_users import SectorUsers

UNHEARD_DB = -150.0


def scripted(monkeypatch, snr_db, frames, frame_s=0.04, users=1, action="offsets", **handover):
    """A started environment that decides in every frame, and in which no cell disturbs another.

    `snr_db(frame)` gives the SNRs from the first cells, as (cells,) for all users or as (cells, users).
    """

    def mean_at(frame):
        given, levels = np.array(snr_db(frame), float), np.full((21, users), UNHEARD_DB)
        levels[: len(given)] = given.reshape(len(given), -1)
        return 10 ** (levels / 10)

    def advance(self, count):
        frames = range(self._frame, self._frame + count)
        self.mean, self._frame = np.stack([mean_at(one) for one in frames], 1).astype(np.float32), frames.stop

    monkeypatch.setattr(SectorUsers, "advance", advance)
    env = CellEnv(
        {
            "sites": 7,
            "frames": frames,
            "action": action,
            "decision_frames": 1,
            "network": {"layout": "tr38901", "coupling": 0.0},
            "handover": handover,
            "cell": {"frame_s": frame_s, "subchannel_hz": 1e6},
            "channel": {"path_loss": "uma", "fading": "none", "speed_mps": 1.0},
            "groups": {"users": {"users": users, "utility": {"kind": "log", "offset": 1e-9, "initial": 1e6}}},
        }
    )
    env.reset(seed=0)
    return env


def follow(env, action=None):
    """Play the episode. Returns the cell that sent to user 0 in each frame, or -1, and the metrics."""
    senders = []
    for frame in range(env.scenario.frames):
        info = env.step(np.zeros(env.action_space.shape) if action is None else action(frame))[4]
        bits = info["served_bits"][:, 0]
        senders.append(int(bits.argmax()) if bits.any() else -1)
    return senders, info["metrics"]
