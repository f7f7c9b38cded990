"""Both forms of the Gaussian process, against GPyTorch's own kernels and its own inference."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag, toeplitz

from probf_ros import SafetyFilter
from probf_ros.continuous.exact_gp import ExactGP, fit_exact
from probf_ros.learning.gp.basis import blank_features, coordinates, evaluate_features, label_features
from probf_ros.learning.gp.hyperparameters import Hyperparameters

torch = pytest.importorskip("torch")
gpytorch = pytest.importorskip("gpytorch")
kernels = gpytorch.kernels


class Reference(gpytorch.models.ExactGP):
    def __init__(self, kernel, inputs, y, noise):
        likelihood = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(torch.tensor(noise))
        super().__init__(torch.tensor(inputs), torch.tensor(y), likelihood)
        self.kernel = kernel
        self.double().eval()

    def forward(self, inputs):
        return gpytorch.distributions.MultivariateNormal(inputs.new_zeros(len(inputs)), self.kernel(inputs))

    def posterior(self, inputs):
        with torch.no_grad(), gpytorch.settings.fast_computations(False, False, False):
            answer = self(torch.tensor(inputs))
            return answer.mean.numpy(), answer.covariance_matrix.numpy()


def matern(lengthscales):
    size = len(lengthscales)
    kernel = kernels.MaternKernel(nu=2.5, ard_num_dims=size, active_dims=range(size)).double()
    kernel.lengthscale = torch.tensor(lengthscales)
    return kernel


def linear(variance, columns=None):
    kernel = kernels.LinearKernel(active_dims=columns).double()
    kernel.variance = torch.tensor(variance, dtype=torch.float64)
    return kernel


def control_affine(hyper):
    """On rows of (z, 1, u)."""
    parts = zip(hyper.amplitudes, hyper.lengthscales, strict=True)
    return kernels.AdditiveKernel(*(matern(s) * linear(a**2, [len(s) + j]) for j, (a, s) in enumerate(parts)))


def matrix(kernel, first, second):
    return kernel(torch.tensor(first), torch.tensor(second)).to_dense().detach().numpy()


def draw_hyperparameters(rng, inputs):
    return Hyperparameters(rng.uniform(0.5, 2.0, inputs + 1), rng.uniform(0.5, 3.0, (inputs + 1, 3)), 0.01)


def draw_rows(learner, rng, count):
    """Rows of a store, with labels that the prior finds plausible."""
    robot, config, scale = learner.robot, learner.config, np.sqrt(learner.scales.typical)
    x = rng.uniform(robot.low, robot.high, (count, len(robot.low)))
    u = rng.uniform(config.input_min, config.input_max, (count, len(config.input_min)))
    y, label_variance = (
        scale * rng.normal(size=(count, len(scale))),
        rng.uniform(0, 0.1, (count, 1)) * scale**2,
    )
    return np.c_[np.arange(count), x, u, y, label_variance]


def stacked_features(basis, labels):
    """One row per label and uncertain state."""
    return np.vstack(label_features(basis, labels.x, labels.u))


@pytest.mark.parametrize("inputs", [1, 2, 3])
def test_the_exact_posterior_is_gpytorchs_cross_terms_included(inputs):
    rng = np.random.default_rng(inputs)
    hyper = draw_hyperparameters(rng, inputs)
    z, u, y = rng.normal(size=(60, 3)), rng.normal(1.0, 1.0, (60, inputs)), rng.normal(size=60)
    ours = ExactGP(hyper, z, u, y)
    theirs = Reference(control_affine(hyper), np.c_[z, np.ones(60), u], y, np.full(60, hyper.noise))
    for point in (z[0], *rng.normal(size=(3, 3))):
        mean, covariance = ours.posterior(point)
        # A row of the identity in place of (1, u) picks b, or one entry of a.
        expected = theirs.posterior(np.c_[np.tile(point, (inputs + 1, 1)), np.eye(inputs + 1)])
        np.testing.assert_allclose(mean, expected[0], atol=1e-7)
        np.testing.assert_allclose(covariance, expected[1], atol=1e-7)
        assert np.abs(covariance[0, 1:]).max() > 1e-3


def test_the_fit_uses_the_same_kernel_as_the_posterior():
    from probf_ros.learning.gp.fit import ControlAffineGP

    rng = np.random.default_rng(0)
    hyper, rows = draw_hyperparameters(rng, 2), rng.normal(size=(20, 3 + 3 + 4))
    fitted = ControlAffineGP(rows, np.zeros(20), np.full(20, 0.01), hyper).kernel
    expected = matrix(control_affine(hyper) + linear(1.0, [6, 7, 8, 9]), rows, rows)
    np.testing.assert_allclose(matrix(fitted, rows, rows), expected, atol=1e-6)


def test_a_fit_tells_the_gain_from_the_drift_and_finds_the_noise():
    rng = np.random.default_rng(0)
    z, u = rng.uniform(-1, 1, (150, 2)), rng.uniform(-1, 1, (150, 1))
    y = np.sin(2 * z[:, 0]) + (2 + z[:, 1]) * u[:, 0] + rng.normal(0, 0.05, 150)
    gp = fit_exact(z, u, 1e-4 * y)
    for point in rng.uniform(-0.8, 0.8, (10, 2)):
        assert 1e4 * gp.posterior(point)[0] == pytest.approx([np.sin(2 * point[0]), 2 + point[1]], abs=0.08)
    assert 1e4 * np.sqrt(gp.hyperparameters.noise) == pytest.approx(0.05, rel=0.3)


def test_identical_samples_leave_a_variance_and_no_confidence_elsewhere():
    hyper = Hyperparameters(np.ones(2), np.ones((2, 1)), 1e-10)
    gp = ExactGP(hyper, np.zeros((500, 1)), np.zeros((500, 1)), np.ones(500))
    here, elsewhere = (gp.posterior(np.array([z]))[1].diagonal() for z in (0.0, 10.0))
    assert here == pytest.approx([0.0, 1.0], abs=1e-6)
    assert elsewhere == pytest.approx([1.0, 1.0])


@pytest.mark.parametrize("robot", ["pendulum", "segway", "diff_drive", "quadrotor"])
def test_the_online_posterior_is_gpytorchs_on_the_same_features(robot):
    learner = SafetyFilter.from_config(robot).learner
    rows, online = draw_rows(learner, np.random.default_rng(0), 60), learner.candidate(learner.prior)
    online.posteriors.adaptive, online.posteriors.forgetting = False, 0.0
    online.absorb(rows)

    labels = learner.split(rows)
    noise = labels.label_variance + learner.scales.residual_variance + learner.scales.floor
    theirs = Reference(linear(1.0), stacked_features(online.basis, labels), labels.y.ravel(), noise.ravel())
    mean, covariance = theirs.posterior(np.eye(learner.prior.size))
    np.testing.assert_allclose(online.posteriors.mean[0], mean, atol=1e-6)
    np.testing.assert_allclose(online.posteriors.covariance[0], covariance, atol=1e-6)
    assert np.linalg.eigvalsh(covariance)[0] < 0.1


@pytest.mark.parametrize("robot", ["pendulum", "segway"])
def test_the_features_give_the_matern_kernel_through_the_inducing_points(robot):
    learner, rng = SafetyFilter.from_config(robot).learner, np.random.default_rng(0)
    prior = replace(learner.prior, lengthscales=rng.uniform(0.5, 2.0, learner.prior.lengthscales.shape))
    x = learner.split(draw_rows(learner, rng, 10)).x
    z, inducing = coordinates(x, prior.centre, prior.width, learner.robot.angles), prior.inducing
    basis = learner.candidate(prior).basis
    features = np.array([blank_features(basis) for _ in x])
    for state, out in zip(x, features, strict=True):
        evaluate_features(basis, state, out)
    for (row, part), amplitude, scales in zip(
        prior.blocks, prior.amplitudes, prior.lengthscales, strict=True
    ):
        cross = matrix(matern(scales), inducing, z)
        expected = cross.T @ np.linalg.solve(matrix(matern(scales), inducing, inducing), cross)
        own = features[:, part, row, len(prior.steps) :][:, : len(prior.blocks) * len(inducing)]
        own = own / amplitude
        np.testing.assert_allclose(own @ own.T, expected, atol=1e-5)


def test_a_parameters_feature_is_what_that_parameter_does_to_the_dynamics():
    learner = SafetyFilter.from_config("segway").learner
    labels, robot = learner.split(draw_rows(learner, np.random.default_rng(0), 5)), learner.robot
    features = stacked_features(learner.candidate(learner.prior).basis, labels)
    for k, step in enumerate(np.diag(0.25 * np.abs(robot.parameters))):
        above, below = (robot.derivative(labels.x, labels.u, robot.parameters + s) for s in (step, -step))
        np.testing.assert_allclose(features[:, k], (above - below)[:, robot.uncertain].ravel() / 2, atol=1e-8)


def test_the_last_features_are_each_speed_on_each_row_and_what_the_input_loses():
    learner = SafetyFilter.from_config("segway").learner
    labels, prior = learner.split(draw_rows(learner, np.random.default_rng(0), 5)), learner.prior
    features, robot = label_features(learner.candidate(prior).basis, labels.x, labels.u), learner.robot
    speeds = [robot.robot.states.index(name) for name in ("x_dot", "theta_dot")]
    assert np.flatnonzero(prior.damping.all(axis=0)).tolist() == speeds
    for x, u, each in zip(labels.x, labels.u, features, strict=True):
        terms = np.r_[1.0, (x - robot.centre) / (robot.width / 2), np.tanh(x / (0.05 * robot.width))]
        lost = (prior.losses[:, 0] * terms)[prior.losses[:, 0] != 0]
        effects = [(robot.derivative(x, u - part) - robot.derivative(x, u))[speeds] for part in lost]
        expected = np.c_[block_diag(*(prior.damping * x)[:, speeds]), np.transpose(effects)]
        np.testing.assert_allclose(each[:, -expected.shape[1] :], expected, atol=1e-9)
    assert len(lost) == 7  # an offset, two springs, and both kinds of friction at two speeds


@pytest.mark.parametrize("seed", range(3))
def test_differenced_noise_is_weighed_about_as_generalised_least_squares_would(seed):
    """A plain regression's weights are measured against that exact answer too."""
    learner, rng, count = SafetyFilter.from_config("pendulum").learner, np.random.default_rng(seed), 600
    online, robot, size = learner.candidate(learner.prior), learner.robot, np.sqrt(learner.scales.typical[0])
    t = learner.config.dt * np.arange(count)
    x = robot.centre + 0.4 * robot.width * np.sin(np.outer(np.arange(count), [0.011, 0.017]))
    u = np.sin(0.029 * np.arange(count))[:, None]
    features = label_features(online.basis, x, u)[:, 0]
    y = features @ rng.normal(size=learner.prior.size) + size * np.diff(rng.normal(size=count + 1))
    online.absorb(np.c_[t, x, u, y, np.full(count, 2 * size**2)])

    def fitted(noise):
        kernel = features @ features.T
        return kernel @ np.linalg.solve(kernel + size**2 * noise, y)

    exact, plain = fitted(toeplitz(np.r_[2.0, -1.0, np.zeros(count - 2)])), fitted(2 * np.eye(count))
    assert np.linalg.norm(features @ online.posteriors.mean[0] - exact) < 0.5 * np.linalg.norm(plain - exact)
