"""Problems whose best designs lie in a region that looks poor at first. `LEARNERS` are for tuning."""

import functools
import math
import warnings

from cases import Case, from_pymoo
from sklearn import datasets, decomposition, ensemble, linear_model, model_selection, neighbors, pipeline, svm, tree
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from deap_ahx import Choice, Integer, Real


def learners(name, peak):
    """Formulas for four kinds of classifier. The slowest is the most accurate, but only near its `peak`."""

    def model(kind, scaling, features, gain=None, reach=None, trees=None, depth=None, peers=None, units=None):
        lost = 0.25 * math.exp(-features / 5)
        if kind == "kernel":
            offset = math.log10(reach) - peak - {"none": -1.5, "unit": 0.6, "standard": 0}[scaling]
            misfit = min(1.0, (offset / 2) ** 4 + max(0.0, 0.2 - math.log10(gain)) ** 2 / 2)
            error, time = 0.012 + 0.88 * misfit, 8 + 25 * misfit + features / 8
        elif kind == "forest":
            error, time = 0.04 + 0.5 / trees + 0.6 * math.exp(-depth / 2.5), 1 + trees / 6
        elif kind == "peers":
            error, time = 0.03 + 0.002 * peers + 0.015 * (scaling == "standard"), 7 + features / 8
        else:
            error, time = 0.032 + 0.5 / units + 0.01 * (scaling == "none"), 1 + units / 60 + features / 50
        return (min(error + lost, 0.9), time), ()

    variables = {
        "kind": Choice(["kernel", "forest", "peers", "network"]),
        "scaling": Choice(["none", "unit", "standard"]),
        "features": Integer(4, 64, log=True),
        "gain": Real(1e-2, 1e3, log=True, when={"kind": "kernel"}),
        "reach": Real(1e-5, 1, log=True, when={"kind": "kernel"}),
        "trees": Integer(5, 60, log=True, when={"kind": "forest"}),
        "depth": Integer(2, 16, when={"kind": "forest"}),
        "peers": Integer(1, 15, when={"kind": "peers"}),
        "units": Integer(8, 128, log=True, when={"kind": "network"}),
    }
    return Case(name, variables, 2, 0, model=model)


@functools.cache
def _digits():
    x, y = datasets.load_digits(return_X_y=True)
    return model_selection.train_test_split(x, y, train_size=600, random_state=1)


def _classifier(kind, settings):
    """The model, and a function that gives the multiplications of one prediction once it is fitted."""
    if kind == "svc":
        return svm.SVC(C=settings["C"], gamma=settings["gamma"]), lambda fitted: fitted.support_vectors_.size
    if kind == "trees":
        forest = ensemble.ExtraTreesClassifier(settings["trees"], max_depth=settings["depth"], random_state=0)
        return forest, lambda fitted: 10 * sum(map(tree.DecisionTreeClassifier.get_depth, fitted.estimators_))
    if kind == "knn":
        return neighbors.KNeighborsClassifier(
            settings["k"]
        ), lambda fitted: fitted.n_samples_fit_ * fitted.n_features_in_
    return linear_model.RidgeClassifier(settings["alpha"]), lambda fitted: fitted.coef_.size


def digits_pipeline(kind, scaler, components, **settings):
    """scikit-learn on its handwritten digits: the share of errors against the work of a prediction."""
    x, x_test, y, y_test = _digits()
    classifier, work = _classifier(kind, settings)
    scalers = {"none": "passthrough", "minmax": MinMaxScaler(), "standard": StandardScaler()}
    steps = pipeline.make_pipeline(scalers[scaler], decomposition.PCA(components, random_state=0), classifier)
    with warnings.catch_warnings(action="ignore"):
        steps.fit(x, y)
    return (1 - steps.score(x_test, y_test), float(work(classifier) + 64 * components)), ()


PIPELINE = Case(
    "digits pipeline",
    {
        "kind": Choice(["ridge", "trees", "knn", "svc"]),
        "scaler": Choice(["none", "minmax", "standard"]),
        "components": Integer(3, 60, log=True),
        "alpha": Real(1e-3, 1e3, log=True, when={"kind": "ridge"}),
        "trees": Integer(3, 40, log=True, when={"kind": "trees"}),
        "depth": Integer(3, 20, when={"kind": "trees"}),
        "k": Integer(1, 25, when={"kind": "knn"}),
        "C": Real(1e-3, 1e3, log=True, when={"kind": "svc"}),
        "gamma": Real(1e-6, 10, log=True, when={"kind": "svc"}),
    },
    2,
    0,
    model=digits_pipeline,
)
WFG2 = from_pymoo("wfg2", n_var=6, n_obj=2)
LEARNERS = [learners("learners", -2), learners("other learners", -3.3)]
