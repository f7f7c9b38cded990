"""Hyperparameters of a control-affine Gaussian process, by GPyTorch's marginal likelihood.

The kernel is  Σ_j u_j·u_j'·amplitude_j²·Matérn(z, z'; lengthscales_j) + φ·φ',  with u_0 = 1 and the
parameters' features φ, if any. This module imports torch: import it only where a fit is due.
"""

import warnings
from typing import Any

import gpytorch
import numpy as np
import torch
from scipy.optimize import minimize

from probf_ros.learning.gp.hyperparameters import Hyperparameters
from probf_ros.support.arrays import Array


class ControlAffineKernel(gpytorch.kernels.Kernel):
    """Takes rows of (z, the factor of each part, φ)."""

    def __init__(self, coordinates: int, parts: int) -> None:
        super().__init__()
        self.coordinates, self.count = coordinates, parts
        batch = torch.Size([parts])
        matern = gpytorch.kernels.MaternKernel(
            nu=2.5, ard_num_dims=coordinates, batch_shape=batch, lengthscale_constraint=_logarithmic()
        )
        # In a list, so that GPyTorch does not take the parts for a batch of separate models.
        self.parts = torch.nn.ModuleList(
            [gpytorch.kernels.ScaleKernel(matern, batch_shape=batch, outputscale_constraint=_logarithmic())]
        )

    @property
    def batch_shape(self) -> Any:
        return torch.Size()

    def forward(self, first: Any, second: Any, diag: bool = False, **_: Any) -> Any:
        sizes = [self.coordinates, self.count, first.shape[-1] - self.coordinates - self.count]
        (z1, u1, phi1), (z2, u2, phi2) = first.split(sizes, -1), second.split(sizes, -1)
        parts = self.parts[0](z1, z2).to_dense() * u1.T[:, :, None] * u2.T[:, None, :]
        matrix = parts.sum(0) + phi1 @ phi2.T
        return matrix.diagonal() if diag else matrix


class ControlAffineGP(gpytorch.models.ExactGP):
    def __init__(self, inputs: Array, y: Array, known_noise: Array, start: Hyperparameters) -> None:
        likelihood = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(
            torch.tensor(known_noise), learn_additional_noise=True, noise_constraint=_logarithmic()
        )
        super().__init__(torch.tensor(inputs), torch.tensor(y), likelihood)
        self.kernel = ControlAffineKernel(*start.lengthscales.shape[::-1])
        self.double()
        scaled = self.kernel.parts[0]
        scaled.outputscale = torch.tensor(start.amplitudes**2)
        scaled.base_kernel.lengthscale = torch.tensor(start.lengthscales[:, None, :])
        likelihood.second_noise = torch.tensor([start.noise], dtype=torch.float64)

    def forward(self, inputs: Any) -> Any:
        return gpytorch.distributions.MultivariateNormal(inputs.new_zeros(len(inputs)), self.kernel(inputs))

    def logarithms(self) -> list[Any]:
        """Of the squared amplitudes, the lengthscales and the noise."""
        scaled = self.kernel.parts[0]
        noise = self.likelihood.second_noise_covar
        return [scaled.raw_outputscale, scaled.base_kernel.raw_lengthscale, noise.raw_noise]


def _logarithmic() -> Any:
    return gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)


def fit(
    inputs: Array,
    y: Array,
    known_noise: Array,
    start: Hyperparameters,
    amplitude_range: float,
    lengthscale_range: float,
) -> Hyperparameters:
    """The most likely hyperparameters within those factors of `start`, for labels of about unit size."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the other cores belong to the control loop
    try:
        with warnings.catch_warnings(), gpytorch.settings.fast_computations(False, False, False):
            warnings.simplefilter("ignore", gpytorch.utils.warnings.NumericalWarning)
            model = ControlAffineGP(inputs, y, known_noise, start)
            best = _maximise(model, np.log([amplitude_range**2, lengthscale_range, 1e4]))
    finally:
        torch.set_num_threads(threads)
    squares, lengthscales, noise = np.split(
        np.exp(best), np.cumsum([start.amplitudes.size, start.lengthscales.size])
    )
    return Hyperparameters(np.sqrt(squares), lengthscales.reshape(start.lengthscales.shape), float(noise[0]))


def _maximise(model: ControlAffineGP, reach: Array) -> Array:
    logarithms = model.logarithms()
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)

    def loss(values: Array) -> tuple[float, Array]:
        torch.nn.utils.vector_to_parameters(torch.tensor(values), logarithms)
        try:
            value = -likelihood(model(*model.train_inputs), model.train_targets)
        except (gpytorch.utils.errors.NotPSDError, gpytorch.utils.errors.NanError):
            return 1e30, np.zeros_like(values)  # the line search backs away from here
        slopes = torch.autograd.grad(value, logarithms)
        return value.item(), torch.cat([part.flatten() for part in slopes]).numpy()

    first = torch.nn.utils.parameters_to_vector(logarithms).detach().numpy().copy()
    reach = np.repeat(reach, [part.numel() for part in logarithms])
    bounds = np.c_[first - reach, first + reach]
    options = {"maxfun": 40, "ftol": 1e-4}
    return minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
