"""Ways from a Bunny problem to its inlier pairs: ours, and those of peers that can be imported."""

import numpy as np
from scipy.spatial.distance import cdist

from clipper_ros import align, associate
from clipper_ros.invariants import Points


def ours(problem):
    return associate(problem.source, problem.target, Points(), problem.pairs).pairs


def aligned(problem):
    return align(problem.source, problem.target, Points(), problem.pairs).pairs


def authors(problem):
    import clipperpy

    settings = clipperpy.invariants.EuclideanDistanceParams()
    settings.sigma, settings.epsilon = Points().sigma, Points().epsilon
    invariant = clipperpy.invariants.EuclideanDistance(settings)
    solver = clipperpy.CLIPPER(invariant, clipperpy.Params())
    pairs = problem.pairs.astype(np.int32)
    solver.score_pairwise_consistency(problem.source.T, problem.target.T, pairs)
    solver.solve()
    return solver.get_selected_associations()


def clipper_plus(problem):
    """It takes a graph, which SciPy builds."""
    import clipperpluspy

    rows, columns = problem.pairs.T
    source, target = problem.source[rows], problem.target[columns]
    edges = np.abs(cdist(source, source) - cdist(target, target)) <= Points().epsilon
    edges &= (rows[:, None] != rows) & (columns[:, None] != columns)
    return problem.pairs[clipperpluspy.clipperplus_clique(edges.astype(float))[1]]


def teaser(problem):
    """Its graph is the paper's when the noise bound is half of epsilon."""
    import teaserpp_python

    settings = teaserpp_python.RobustRegistrationSolver.Params()
    settings.noise_bound, settings.estimate_scaling = Points().epsilon / 2, False
    solver, (rows, columns) = teaserpp_python.RobustRegistrationSolver(settings), problem.pairs.T
    solver.solve(problem.source[rows].T, problem.target[columns].T)
    return problem.pairs[solver.getInlierMaxClique()]


# By name: the method, and the module that it needs.
OTHERS = {
    "`associate`": (ours, "clipper_ros"),
    "`align`": (aligned, "clipper_ros"),
    "CLIPPER+": (clipper_plus, "clipperpluspy"),
    "TEASER++": (teaser, "teaserpp_python"),
}
