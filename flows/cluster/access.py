"""Who can reach a Dask cluster of ours: only the holders of its key.

A scheduler, a nanny and a worker each run any code that is sent to their port, and loopback is open
to every user of the machine. So they speak TLS, and ask each peer for the cluster's certificate.
Their HTTP ports can ask for nothing, so this module is also a Dask preload that closes them.

`python -m macrovol.flows.cluster.access FILE` writes a key, unless the file has one.
"""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import dask.config
from distributed import Security

from macrovol.flows.cluster.privacy import private_folder, write_private

KEY_FILE = "dask.pem"
# The scheduler's HTTP port opens a moment before the preload runs.
NO_PAGES: dict[str, Any] = {"distributed.scheduler.http.routes": []}


def write_key(path: Path) -> Path:
    """A new private key with its self-signed certificate, which serves as its own authority.

    Dask's own temporary keys start now and last a year, which fails a node whose clock is behind,
    and a service that is left running.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "macrovol")])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(days=1),
        not_valid_after=now + timedelta(days=20 * 365),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    private_folder(path.parent)
    write_private(path, secret + certificate.public_bytes(pem))
    return path


def security(key: Path) -> Security:
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": str(key) for role in roles for part in ("cert", "key")}
    return Security(require_encryption=True, tls_ca_file=str(key), **files)


def preloads(role: str) -> list[str]:
    """This module, after those that the user has set for a "scheduler" or a "worker"."""
    return [*dask.config.get(f"distributed.{role}.preload"), __name__]


def worker_options() -> list[str]:
    """For `dask worker`, so that its HTTP port opens on loopback and closes before it serves."""
    return ["--dashboard-address=127.0.0.1:0", *(f"--preload={p}" for p in preloads("worker"))]


def dask_setup(node: Any) -> None:
    node.services.pop("dashboard").stop()


if __name__ == "__main__" and not Path(sys.argv[1]).exists():
    write_key(Path(sys.argv[1]))
