"""The program as traced calls see it: with derivatives, by implicit differentiation."""

from niep_jax._schedule.batching import run_traced
from niep_jax._schedule.derivative.rule import differentiable
from niep_jax._schedule.devices import own_settings

__all__ = ["differentiable_run"]

differentiable_run = differentiable(run_traced, own_settings)
