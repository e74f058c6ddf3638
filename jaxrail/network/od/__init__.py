"""From origin-destination counts to sectional demand."""

from jaxrail.network.od.importer import OdImport, Unplaced, import_od

__all__ = ["OdImport", "Unplaced", "import_od"]
