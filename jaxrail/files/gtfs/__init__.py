"""From a GTFS feed to a network file."""

from jaxrail.files.gtfs.importer import GtfsImport, import_gtfs

__all__ = ["GtfsImport", "import_gtfs"]
