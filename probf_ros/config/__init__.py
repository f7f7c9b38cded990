"""The parameters: their names, defaults and validation, and the files that hold them."""

from probf_ros.config.schema import PARAMETERS as PARAMETERS
from probf_ros.config.schema import Config as Config
from probf_ros.config.schema import load_config as load_config
from probf_ros.config.schema import parse_config as parse_config
from probf_ros.config.schema import read_value as read_value
from probf_ros.config.sections import CsvConfig as CsvConfig
from probf_ros.config.sections import SimulatorConfig as SimulatorConfig
from probf_ros.config.sections import option as option
