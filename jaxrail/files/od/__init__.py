"""From origin-destination counts to sectional demand."""

from jaxrail.files.od.importer import OdImport, Unplaced, import_od

__all__ = ["OdImport", "Unplaced", "import_od"]
