"""Network files."""

from pathlib import Path

from jaxrail.errors import InputError
from jaxrail.files.documents import bundled_or_path, read_versioned_toml
from jaxrail.network.network import Network
from jaxrail.network.schema import validate
from jaxrail.network.spec import FORMAT_VERSION, NetworkSpec

BUNDLED_NETWORKS = ("beijing", "small")
NetworkSource = Network | str | Path


def load_network(source: str | Path = "beijing") -> Network:
    """Read and check a network file.

    Args:
        source: The path of a TOML file, or the name of a bundled network: `"beijing"` or `"small"`.

    Returns:
        The lines, timetable, trains and cost weights that the file describes.

    Raises:
        InputError: The file cannot be read, a key is unknown or out of range, or a line's fleet is too small for its
            timetable. The message names the key.
    """
    path = bundled_or_path(source, BUNDLED_NETWORKS)
    content = read_versioned_toml(path, FORMAT_VERSION)
    if "labels" in content and "lines" not in content:
        raise InputError(f"{path}: this is a config for `jaxrail pipeline`, not a network")
    network = Network(validate(NetworkSpec, content, path))
    network.checked_fleet(network.fleet, f"{path}: fleet")
    network.checked_fleet(network.fleet_range[:, 0], f"{path}: fleet_range")
    return network


def network_from(network: NetworkSource) -> Network:
    if not isinstance(network, NetworkSource):
        raise InputError(
            f'the network is a name such as "small", a file, or what load_network returns; got {type(network).__name__}'
        )
    return network if isinstance(network, Network) else load_network(network)
