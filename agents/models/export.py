"""Writes a trained agent as one ONNX file, which runs without Python and without this package."""

import copy
import inspect
import io
import json
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch

from rrm_env import __version__
from rrm_env.agents.models import checks, saved, shipped, user_agent
from rrm_env.agents.networks.exported import SavedActor, UserModel
from rrm_env.agents.policies import SharedPolicy, SharedSACPolicy
from rrm_env.envs.interface import Interface
from rrm_env.files import replacing
from rrm_env.names import unknown

FORMAT = 1
_OPSET = 17


def export(agent: Any, out: str | os.PathLike[str], normalizer: Any = None) -> dict[str, Any]:
    """Write an agent as an ONNX file, and return the file's metadata. It needs the extra `onnx`.

    The input `observation` is float32 of (batch, rows x columns): one cell's flat observation, with the
    `features` of the metadata. The output `action` is that cell's action, without exploration noise. All
    scaling is inside. Unless the network is an MLP over the whole cell, the number of rows is free.

    Args:
        agent: A run folder, the name of a scenario for its shipped agent, or what `load_agent` gives. Or a
            Stable-Baselines3 model that was trained on this package's environments, or its .zip.
        out: The file to write.
        normalizer: For a model that was saved without its `VecNormalize`, as in `rrm_env.study.Agent`.
    """
    try:
        import onnx
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            "export needs ONNX; install it with pip install onnx", name=error.name
        ) from None
    path, agent = Path(out), _opened(agent)
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(
            f"cannot write {path}: " + ("it is a folder" if path.is_dir() else "its folder does not exist")
        )
    if isinstance(agent, saved.Agent):
        if normalizer is not None:
            raise ValueError(
                "normalizer is for a Stable-Baselines3 model; a run folder holds its own scaling"
            )
        interface, any_rows = agent.card.interface, agent.card.network.kind == "shared"
        mode = interface.action_mode()
        module: torch.nn.Module = SavedActor(agent._actor(interface, mode).policy, mode)
    else:
        module, interface, any_rows = _of_model(user_agent.Agent(agent, normalizer=normalizer))
    model = onnx.load_from_string(_traced(module, interface, any_rows))
    metadata = _metadata(interface, any_rows)
    onnx.helper.set_model_props(
        model,
        {key: value if isinstance(value, str) else json.dumps(value) for key, value in metadata.items()},
    )
    onnx.checker.check_model(model)
    with replacing(path) as file:
        file.write(model.SerializeToString())
    return metadata


def _opened(agent: Any) -> Any:
    """A saved agent, or else what should be a model or its file."""
    if not isinstance(agent, str | os.PathLike):
        return agent
    path = Path(agent)
    if path.is_dir():
        return saved.load_agent(path)
    if path.suffix == ".zip":
        return path
    if str(agent) in shipped.cards():
        return saved.load_agent(shipped.FOLDER / str(agent))
    raise ValueError(
        f"{agent} is neither a run folder nor a .zip, and is an {unknown('scenario', agent, shipped.cards())}"
    )


def _of_model(agent: user_agent.Agent) -> tuple[torch.nn.Module, Interface, bool]:
    """A user's model as a module, what it sees and does, and whether it takes any number of rows."""
    predictor, interface = agent.predictor(), agent._trained
    policy = getattr(predictor.model, "policy", None)
    if (
        interface is None
        or "users" not in interface.model_fields_set
        or not isinstance(policy, torch.nn.Module)
    ):
        raise ValueError(
            f"{agent.name} does not record what it observes; export takes a Stable-Baselines3 model that was "
            "trained on make_training_env, or on an environment of this release"
        )
    if predictor.takes_masks or predictor.is_recurrent:
        needed = "action masks" if predictor.takes_masks else "a recurrent state"
        raise ValueError(f"{agent.name} needs {needed}, but an exported agent takes only the observation")
    checks.check_normalizer(agent._lacks_normalizer)
    size = interface.width * (1 if interface.scaling else interface.rows)
    if predictor.model.observation_space.shape != (size,):
        raise ValueError(
            f"{agent.name} observes {predictor.model.observation_space.shape}, and not the ({size},) of "
            "one cell; a model under wrappers, or one that controls several sites, cannot be exported"
        )
    policy = copy.deepcopy(policy).cpu()
    if is_shared := isinstance(policy, SharedPolicy | SharedSACPolicy):
        return SavedActor(policy, interface.action_mode()), interface, is_shared
    return (
        UserModel(policy, interface.row_view, predictor.normalizer),
        interface,
        interface.scaling is not None,
    )


def _traced(module: torch.nn.Module, interface: Interface, any_rows: bool) -> bytes:
    example = torch.from_numpy(np.ones((2, interface.rows * interface.width), np.float32))
    axes = {"observation": {0: "batch"}, "action": {0: "batch"}}
    if any_rows:
        axes["observation"][1] = f"rows x {interface.width}"
        if interface.mode.choices or not interface.action_mode().choices:  # a value for each row
            axes["action"][1] = "values"
    file: Any = io.BytesIO()
    # The exporter that traces is deprecated, but it needs no further package and is many times faster.
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            module.eval(),
            (example,),
            file,
            input_names=["observation"],
            output_names=["action"],
            dynamic_axes=axes,
            opset_version=_OPSET,
            dynamo=False,
        )
    return bytes(file.getvalue())


def _metadata(interface: Interface, any_rows: bool) -> dict[str, Any]:
    kind = interface.task.observer.row_kind
    rows = f"any number of {kind}" if any_rows else f"{interface.rows} {kind}"
    metadata = {
        "format": FORMAT,
        "rrm_env_version": __version__,
        "features": list(interface.features),
        "rows": ", ".join(interface.slices) or rows,
        "columns": interface.width,
        "action": interface.action,
        "action_meaning": " ".join((inspect.getdoc(interface.mode) or "").split()),
        "overrides": interface.model_dump(
            mode="json", include={"features", "observation", "action", "weight_range"}
        ),
    }
    if interface.action == "weights":
        metadata["weight_range"] = interface.weight_range
    if interface.splits is not None:
        metadata["splits"] = [list(split) for split in interface.splits]
    if interface.mode.outputs == "link" or interface.observation == "full":
        metadata[str(interface.task.observer.full_kind)] = interface.full_columns
    return metadata
