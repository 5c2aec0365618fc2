"""The verb that says what epijax would compute on."""

from typing import Any

from epijax._runtime import cache_folder, computing


def devices() -> dict[str, Any]:
    """The devices, the precision, the layout of batches and the versions in use."""
    with computing():
        import jax

        from epijax.solve import batching
        from epijax.study.summary import versions

        return {
            "backend": jax.default_backend(),
            "devices": [f"{device.device_kind} {device.id}" for device in jax.local_devices()],
            "workers": batching.worker_count(),
            "precision": str(jax.numpy.zeros(1).dtype),
            "layout": "problems in turn on each core" if batching.on_cpu() else "vmap on each device",
            "cache": str(cache_folder()),
            "versions": versions(),
        }
