"""Where the package and its workspace lie."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
# pipelines/, assets/ and sql/ stand beside the package in a checkout, and ride inside it in a wheel.
WORKSPACE = PACKAGE / "workspace" if (PACKAGE / "workspace").is_dir() else PACKAGE.parent
