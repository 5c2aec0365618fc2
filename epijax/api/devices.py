"""The verb that says what epijax would compute on."""

from epijax._record import Document
from epijax.execute.compiling.runtime import cache_folder, computing


def devices() -> Document:
    """Return the devices, the precision, the layout of batches and the versions in use, and any `notes`."""
    with computing():
        import jax

        from epijax.execute.compiling import backend
        from epijax.execute.layout import batching
        from epijax.runs.provenance import versions

        return {
            "backend": backend.backend(),
            "devices": [f"{device.device_kind} {device.id}" for device in backend.local_devices()],
            "workers": batching.worker_count(),
            "precision": str(jax.numpy.zeros(1).dtype),
            "layout": "problems in turn on each core" if batching.on_cpu() else "vmap on each device",
            "cache": str(cache_folder()),
            "versions": versions(),
        } | ({"notes": notes} if (notes := backend.notes()) else {})
