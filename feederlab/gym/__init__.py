"""The village for learning controllers: `gymnasium.make("feederlab.gym:Village-v0", scenario=...)`."""

try:
    import gymnasium
except ModuleNotFoundError:
    raise ModuleNotFoundError(
        "feederlab.gym needs Gymnasium. In a clone, install it with: pip install '.[gym]'"
    ) from None

from feederlab.gym.policy import Policy

__all__ = ["Policy"]

gymnasium.register("Village-v0", "feederlab.gym.environment:Village")
