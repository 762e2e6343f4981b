"""Limits that lie above real use, checked before the memory is taken."""

#: Characters in a formula.
MAX_FORMULA_LENGTH = 5_000_000
#: Names, numbers, operators and brackets in a formula.
MAX_TOKENS = 250_000
#: Operators between terms; a plain sum of any length counts as one.
MAX_OPERATORS = 20_000
#: Depth of brackets, calls and powers.
MAX_NESTING = 50
#: Terms after expansion.
MAX_TERMS = 250_000
#: Products of terms formed on the way, of which some are the same term.
MAX_PRODUCTS = 750_000
#: Factors in one interaction.
MAX_ORDER = 6
#: Levels of a factor in a term. Strata and clusters have no limit.
MAX_LEVELS = 1_000
#: Levels of a factor that only ``.`` brings in.
MAX_DOT_LEVELS = 100
#: Columns of one spline or polynomial.
MAX_BASIS = 100
#: Values in all of a formula's lists, such as ``1:5`` or ``seq(0, 1, 0.1)``.
MAX_SEQUENCE = 1_000_000
#: Interacting terms if some lack a lower-order term; one of k factors counts 2^k.
MAX_UNNESTED = 2_000
#: Dummy, basis and interaction columns in all.
MAX_BUILT_COLUMNS = 250_000
#: Rows times those columns: 4 GB.
MAX_BUILT_CELLS = 500_000_000
#: Range of the offset; the exponential of a wider one would underflow.
MAX_OFFSET_RANGE = 600
#: Size of a value; squares of larger ones, summed, would overflow.
MAX_MAGNITUDE = 1e100
#: Range of a column that varies; squares of a narrower one would underflow.
MIN_RANGE = 1e-100
#: Subjects that `freq_weights` may stand for.
MAX_SUBJECTS = 20_000_000
#: The arguments `folds` and `repeats`, each by itself.
MAX_FOLDS = 1_000_000
#: Folds (at least 20) times repeats times rows: hours of work, and 1 GB of labels.
MAX_FOLD_CELLS = 2_500_000_000
#: Values of a design with the products of its covariates and the effect modifiers.
MAX_PRODUCT_CELLS = 250_000_000
#: Candidate columns that can all enter one score: their covariance takes 200 MB.
MAX_SCORE_COLUMNS = 5_000
