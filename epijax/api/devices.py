"""The verb that says what epijax would compute on."""

from typing import Any

from epijax._runtime import cache_folder, computing


def devices() -> dict[str, Any]:
    """The devices, the precision, the layout of batches and the versions in use, and `notes` if there are any."""
    with computing():
        import jax

        from epijax import _backend
        from epijax.solve import batching
        from epijax.study.summary import versions

        return {
            "backend": _backend.backend(),
            "devices": [f"{device.device_kind} {device.id}" for device in _backend.local_devices()],
            "workers": batching.worker_count(),
            "precision": str(jax.numpy.zeros(1).dtype),
            "layout": "problems in turn on each core" if batching.on_cpu() else "vmap on each device",
            "cache": str(cache_folder()),
            "versions": versions(),
        } | ({"notes": notes} if (notes := _backend.notes()) else {})
