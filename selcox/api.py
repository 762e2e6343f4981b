"""The analysis in one call."""

from typing import Any

from selcox.model import Names, Penalty
from selcox.request import Request, run
from selcox.results import TripleCoxResults
from selcox.selection.methods import DEFAULT_METHOD
from selcox.selection.settings import DEFAULT


def triple_cox(
    formula: str,
    data: Any,
    *,
    exposure: Names = None,
    method: str = DEFAULT_METHOD,
    keep: Names = None,
    penalty: Penalty = None,
    L1_wt: float = DEFAULT.l1_share,
    folds: Any = DEFAULT.folds,
    repeats: int = DEFAULT.repeats,
    exposure_family: str = DEFAULT.exposure_family,
    ties: str | None = DEFAULT.ties,
    cov_type: str | None = None,
    weights: Any = None,
    cluster: Any = None,
    id: Any = None,
    survey_strata: Any = None,
    freq_weights: Any = None,
    competing: Any = None,
    nonlinear: bool | str | None = None,
    periods: Any = None,
    shared_effects: bool = False,
    timefix: bool = True,
    subset: Any = None,
    missing: str | None = None,
    seed: int = DEFAULT.seed,
    early_stop: bool = DEFAULT.early_stop,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> TripleCoxResults:
    """Estimate an exposure's hazard ratio, adjusted for covariates that lassos choose.

    Parameters
    ----------
    formula : str
        As for R's ``coxph``, such as ``"Surv(time, status) ~ chemo + ."``. A formula
        is code: never pass text from a source that you do not trust.
    data : DataFrame, polars or Arrow table, or dict of arrays
        It is never changed.
    exposure : str or list of str, optional
        Variable names; every term that uses one is an exposure term. By default, the
        first term as written.
    method : str
        ``"guarded"`` is selcox's extension of the paper's ``"triple"`` and
        ``"poor_man"``. There are also ``"double"``, ``"full"`` and ``"crude"``.
        ``"post_lasso"`` and ``"decorrelated"`` are not valid, and are offered for
        comparison.
    keep : str or list of str, optional
        Terms known to matter: never penalized, and in every adjusted model.
    penalty : {"1se", "min"}, float or mapping, optional
        A mapping sets it by step: ``"outcome"``, ``"censoring"``, ``"exposure"``,
        ``"competing"``.
        The default is ``"1se"``, unless the method has its own.
    L1_wt : float
        The lasso's share of the elastic net, above 0 and at most 1.
    folds : int, array_like or scikit-learn splitter
        A count, one label for each row of `data`, or a splitter.
    repeats : int
        Fold assignments to average the cross-validation curves over.
    exposure_family : {"auto", "binomial", "gaussian"}
        For the baseline exposure step; "auto" is binomial for a two-valued column.
    ties : {"efron", "breslow", "grouped"}, optional
        For the unpenalized fits. By default Efron's rule, or the likelihood for grouped
        times if the times are coarse. The lassos use Breslow's rule.
    cov_type : {"HC0", "HC2", "HC2.5", "HC3", "nonrobust"}, optional
        ``"HC0"`` is R's ``robust = TRUE``. The default is that or the method's own, but
        small strata then count as the units, and few units get a correction.
    weights : str or array_like, optional
        Sampling weights. Their scale does not matter.
    cluster : str, list of str or array_like, optional
        Marks subjects who are not independent. Of several nested columns, the largest
        clusters count. In the next two arguments, columns stand for their combinations.
    id : str, list of str or array_like, optional
        The subject, if follow-up has several rows. It is the cluster if there is none.
        By default a cluster whose rows never overlap in time is the subject.
    survey_strata : str, list of str or array_like, optional
        The strata within which a survey drew its clusters, whose labels may repeat
        between strata. Choose a subpopulation with `subset`, which keeps the design.
    freq_weights : str or array_like, optional
        Counts: a row stands for that many subjects.
    competing : str, array_like or False, optional
        A column or expression, such as ``"cause == 2"``, that marks other events which
        end follow-up. False says that there are none.
    nonlinear : bool or "interactions", optional
        With True, each continuous candidate also offers a curve, as a term of its own.
        ``"interactions"`` adds the products and rules of candidates that a search
        finds. The default is that for ``"guarded"``, and False for other methods.
    periods : list of float, optional
        Cut points of follow-up time. The exposure gets a hazard ratio in each period.
    shared_effects : bool
        Where the exposure's effect may differ, by an interaction or by period, the
        lassos may let the covariates' effects differ too. True forbids that.
    timefix : bool
        Tie times that are equal but for rounding, as R does.
    subset : array_like of bool, optional
        The rows to analyse.
    missing : {"drop", "raise", "impute"}, optional
        By default gaps are imputed as by `impute`, in as many data sets as the missing
        information needs, unless the incomplete rows are too few to matter.
        ``"impute"`` makes 20 data sets in any case.
    seed : int
        For the folds and the imputation. The same call always gives the same answer.
    early_stop : bool
        If False, follow all 100 penalties, even far past the lowest loss.
    n_jobs : int, optional
        Threads; by default all cores on large data. It never changes the answer.
    progress : bool, optional
        By default a bar appears after two seconds, in a terminal or notebook.

    Returns
    -------
    TripleCoxResults
        After imputation, of the subclass `PooledResults`.

    Raises
    ------
    SelcoxError
        For bad input; the message names the cause.

    References
    ----------
    Van Lancker, Dukes and Vansteelandt, "Ensuring valid inference for hazard ratios
    after variable selection".

    Examples
    --------
    >>> import selcox
    >>> data = selcox.datasets.load_rotterdam()
    >>> res = selcox.triple_cox("Surv(time, status) ~ chemo + .", data)
    >>> print(res.tidy()["hr"].round(2).to_dict())
    {'chemo': 0.62}
    """
    request = Request.among(locals())
    return run(request, formula, request.data_sets(formula, data))[request.method]
