"""Trains Stable-Baselines3's PPO, with its defaults, for a fixed processor time, and scores it beside our controllers.

It needs the package stable-baselines3. PyTorch gets one thread, and the clock counts the whole process.
"""

import time
from typing import Annotated

import gymnasium
import typer

import jaxrail
import jaxrail.gym

# Nothing was tuned on days from this seed.
_SEED = 2024


def main(
    network: Annotated[str, typer.Option(help="A bundled network's name, or a network file.")] = "small",
    minutes: Annotated[float, typer.Option(min=0, help="Processor time for the training, compiling included.")] = 5,
    seed: Annotated[int, typer.Option(min=0, help="That of the training.")] = 0,
    days: Annotated[int, typer.Option(min=1, help="How many days to score.")] = 16,
) -> None:
    """Train PPO on lengths alone, and compare it with follow_load."""
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)
    end = time.process_time() + 60 * minutes
    env = gymnasium.make("jaxrail/Metro-v0", network=network, observation="flat", action="lengths", reward="scaled")
    model = PPO("MlpPolicy", env, seed=seed, device="cpu")
    model.learn(10**9, callback=lambda *_: time.process_time() < end)
    typer.echo(f"{model.num_timesteps:,} steps in {minutes:g} minutes of processor time")

    agent = jaxrail.gym.as_policy(lambda observation: model.predict(observation, deterministic=True), env, name="PPO")
    # The agent's trains are timed by the shipped policy, so the second row shows what that timing alone is worth.
    entrants: list = ["follow_load", jaxrail.Controller(name="follow_load", timing="policy"), agent, "search", "policy"]
    table = jaxrail.compare(network, entrants, days, seed=_SEED).table
    typer.echo(table[["cost", "gap_mean", "gap_low", "gap_high", "violations"]].round(2).to_string())


if __name__ == "__main__":
    jaxrail.run_script(main)
