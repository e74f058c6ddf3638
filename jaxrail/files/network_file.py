"""Network files."""

from pathlib import Path

from jaxrail.errors import InputError
from jaxrail.files.documents import bundled_or_path, read_versioned_toml
from jaxrail.network.network import Network
from jaxrail.network.schema import validate
from jaxrail.network.spec import FORMAT_VERSION, NetworkSpec

BUNDLED_NETWORKS = ("beijing", "small")


def load_network(source: str | Path = "beijing") -> Network:
    """Read a network file, or the bundled network named `beijing` or `small`."""
    path = bundled_or_path(source, BUNDLED_NETWORKS)
    content = read_versioned_toml(path, FORMAT_VERSION)
    if "labels" in content and "lines" not in content:
        raise InputError(f"{path}: this is a config for `jaxrail pipeline`, not a network")
    network = Network(validate(NetworkSpec, content, path))
    network.checked_fleet(network.fleet, f"{path}: fleet")
    network.checked_fleet(network.fleet_range[:, 0], f"{path}: fleet_range")
    return network
