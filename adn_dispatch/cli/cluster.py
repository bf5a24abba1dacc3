"""The connection to a Dask cluster."""

from typing import Any

from adn_dispatch.exceptions import InputError


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('--scheduler needs the "dask" extra: pip install "adn-dispatch[dask]"') from error
    remedy = "Give the address that `dask scheduler` prints, as tcp://HOST:PORT."
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError(f"--scheduler is empty. {remedy}")
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address!r} ({error}). {remedy}") from error
