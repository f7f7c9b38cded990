"""The parameters: their names, defaults and validation, and the files that hold them."""

from probf_ros.config.schema import (
    PARAMETERS,
    Config,
    CsvConfig,
    SimulatorConfig,
    load_config,
    parse_config,
    read_value,
)

__all__ = [
    "PARAMETERS",
    "Config",
    "CsvConfig",
    "SimulatorConfig",
    "load_config",
    "parse_config",
    "read_value",
]
