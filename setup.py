"""The ament_python package `probf`, for colcon and for pip."""

from glob import glob

from setuptools import find_packages, setup

NODES = ("simulator", "controller", "safety_filter", "trainer", "replay", "recorder")

setup(
    name="probf",
    version="0.1.0",
    description="A ROS 2 safety filter that learns its model's error while the robot runs",
    license="MIT",
    python_requires=">=3.10",
    packages=find_packages(include=["probf_ros*"]),
    package_data={"": ["py.typed", "*.html", "*.css"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/probf"]),
        ("share/probf", ["package.xml"]),
        ("share/probf/config", glob("config/*.*")),
        ("share/probf/config/scenarios", glob("config/scenarios/*.yaml")),
        ("share/probf/launch", glob("launch/*.launch.py")),
    ],
    install_requires=[
        "ecos>=2.0.14,<2.1",
        "gpytorch>=1.13",
        "jinja2>=3.1",
        "lxml>=4.9",
        "matplotlib>=3.6",
        "numba>=0.60",
        "numpy>=1.26",
        "osqp>=1.0",
        "pycollada>=0.8",
        "pyyaml>=6",
        "rosbags>=0.11.9,<0.12",
        "scipy>=1.11",
        "sympy>=1.12",
        "threadpoolctl>=3",
        "torch>=2.2",
        "tqdm>=4.60",
        "trimesh>=4.6",
        "urdfdom-py>=1.2",
        "xacro>=2.1",
        "zstandard>=0.20",
    ],
    extras_require={
        "ros": [
            "ros-rclpy[fastrtps]==9.1.2",
            "ros-diagnostic-msgs==5.5.1",
            "ros-geometry-msgs==5.5.1",
            "ros-nav-msgs==5.5.1",
            "ros-sensor-msgs==5.5.1",
            "ros-std-msgs==5.5.1",
            "ros-std-srvs==5.5.1",
            "ros-trajectory-msgs==5.5.1",
            "ros-visualization-msgs==5.5.1",
        ],
        "sim": ["gymnasium[mujoco]>=1.0", "mujoco>=3.3"],
        "test": [
            "cvxpy",
            "hypothesis",
            "import-linter",
            "mcap",
            "mypy",
            "psutil",
            "pytest",
            "ruff",
            "selenium",
            "types-PyYAML",
        ],
        "bench": ["cbfpy", "cvxpy", "example-robot-data"],
    },
    entry_points={
        "console_scripts": [
            "probf = probf_ros.cli.main:main",
            *(f"{node}_node = probf_ros.nodes.{node}:main" for node in NODES),
        ]
    },
)
