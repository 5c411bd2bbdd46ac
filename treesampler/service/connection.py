"""Reaching a scheduler, and saying why if that fails."""

import json
import os
from pathlib import Path
from typing import Any

import distributed

from treesampler.core.errors import ClusterError, InputError
from treesampler.service.certificates import client_security


def connect(address: Any, certificates: str | os.PathLike[str] | None, timeout: float) -> Any:
    """A ``distributed.Client`` for an address, a scheduler file or a cluster object."""
    options: dict[str, Any] = {"timeout": timeout, "set_as_default": False}
    if certificates is not None:
        options["security"] = client_security(certificates)
    if hasattr(address, "scheduler_address"):
        return distributed.Client(address, **options)
    if not isinstance(address, str | os.PathLike) or not os.fspath(address):
        raise InputError("Give the scheduler's address, such as tcp://127.0.0.1:8786.")
    text = os.fspath(address)
    if text.endswith(".json"):
        text = _address_in(Path(text))
    if "://" not in text:
        text = f"{'tcp' if certificates is None else 'tls'}://{text}"
    secure = text.startswith(("tls://", "wss://"))
    if certificates is not None and not secure:
        raise InputError(f"Certificates need an address that starts with tls://, not {text}.")
    if secure and certificates is None and not distributed.Security().tls_ca_file:  # type: ignore[attr-defined]
        raise ClusterError(f"The scheduler at {text} needs certificates; give their folder.")
    try:
        return distributed.Client(text, **options)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        doubt = "that the certificates are its own" if secure else "whether it needs certificates"
        raise ClusterError(
            f"Cannot reach a scheduler at {text} ({error}). "
            f"Check the address, that the scheduler is running, and {doubt}."
        ) from error


def _address_in(file: Path) -> str:
    try:
        return str(json.loads(file.read_bytes())["address"])
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"Cannot read a scheduler's address from {file}: {error}") from error
