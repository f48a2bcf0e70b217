"""The thresholds of the study and of expected Q. Each has one use, and its reason beside it."""

# The rule that takes a move.
LEAST_GAIN_DB = 0.1  # less is not worth the risk that the trial differs from the job
DB_PER_DOUBLING = {"standard": 0.5, "high": 0.05}  # of the job's cost
GOOD_DB = {"standard": 30.0, "high": 60.0}  # the nearer a score is to this, the less is spent on trying to raise it
RETRY_DB = 3.0  # once later moves have halved the error, an earlier choice may no longer hold
RACED = 4  # a race is held on about one in so many of the withheld traces
RACED_COST = 2 / 3  # of the whole trial: a race that costs more saves nothing
RACED_ERROR = 1 / 8  # of all the error: a race on less may miss what a move mends
# Of a job's cost, by its quality: so much may go on trying one kind of move.
BUDGETS = {"standard": 2.0, "high": 6.0}
LEAST_BUDGET = 3.0  # core-seconds, which nobody grudges, however near to good the score is
FULL_BUDGET = 30.0  # core-seconds; beyond that a budget grows with the root of the cost
JOB_OVERHEAD = 4.0  # core-seconds of any job, in starting, reading and writing

# What a move must gain beyond the rule, where the trial differs from the job.
STEP_GAIN_DB = 1.0  # a step of conditioning alters recorded data, which a gain by chance does not justify
USELESS_TRIAL_DB = 3.0  # below it stations seem to differ whether or not correcting them helps
WIDER_GAPS_DB = 0.5  # for each doubling of the trial's gaps over the job's, which flatters a shorter patch
RECIPROCAL_GAP_DB = 6.0  # for each doubling of the wanted traces' gaps that the loss of the reciprocals would bring
LEAST_RELIANCE = 0.05  # doublings of the gaps without the reciprocals: with less, a trial cannot show their worth
RECIPROCITY_TRUST = (0.0, 1.3, 3.0, 6.0), (0.0, -2.6, 0.0, 4.5)  # score, and the benefit of the doubt that it earns
OTHER_VELOCITY_PERIODS = 0.5  # of moveout: an estimate that is nearer than this to the job's velocity only repeats it
NOISY_DB = 18.0  # a lower blind score may be noise, which hides leakage among a few traces
MOST_PARTS = 3  # of a blend: a fourth has never added anything
BLEND_WITHIN_DB = 6.0  # a method with four times the error cannot add enough to pay for itself
UNRIVALLED_DB = {"standard": 12.0, "high": 60.0}  # in 3D, no other family has come near events that score so much
CHEAP_RIVAL = 0.1  # of the job's cost: a race that costs no more is always held
SAME_ERRORS = 0.5  # two methods that differ by less than this share of their error both miss only the unpredictable
PLAUSIBLE_PATCH = 2.5  # times the patch without NMO: a velocity that asks for more is not that of the dominant waves
PLAIN_WINS_DB = 1.0  # by which plain interpolation must beat a named method for a warning

# Where trials are held.
AREA_TRACES = 30_000  # in 3D: the widest window of any method, with its halo
LINE_AREA_TRACES = 6000  # the same along a line
AREA_SAMPLES = 1500  # a trace; with more, an area has fewer traces, for the memory's sake
TRIED_PERIODS = 100  # below the latest first arrival: some hundred wavelets a trace settle any choice
MORE_AREAS = 400_000, 4_000_000  # recorded traces, from which on a survey gets a second area and a third
AREAS_COMPARED = 8  # for each that is taken, in search of clean ones
AS_CLEAN = 4.0  # times the least misfit: an area with no more is as good as the cleanest
CELL_TRACES = 64  # a cell with fewer is too thin to fit a pilot to
CELL_PATCH_TRACES = 600  # at most, that are held against the pilot in each cell

# Which traces are withheld.
TWIN_BINS = 0.05  # traces whose ends lie closer together than this are one trace, recorded twice
WITHHELD_SHARE = 0.12  # of the traces near the probes: more would make the trial harder than the job
HOLE = 0.85  # of a wanted trace's gap: the radius within which traces go, so that the nearest left is as far away
EVEN_SPACING = 0.05  # spacings that differ by less than this share are regular
EVEN_ROW = 8  # spacings: among fewer, evenness is chance
LEAST_STATIONS = 4  # fewer shots or receivers cannot spare one
STATION_TRACES = 8  # on average, for a position to be a station and not a trace's own
SPACING_NEIGHBOUR = 4  # the distance to so near a station says how dense the stations are around it
TRIAL_TRACES = 8  # with fewer live ones, no trial is held
SEEN_TRACES = 4  # that a strip must leave
MOST_PROBES = 600  # of one trial: they give its score to about a quarter of a dB
SMALL_GATHER = 600  # traces: fewer are given up in turns, and spare no sentinels
SMALL_GATHER_STEP = 6  # one trace in so many is withheld in a turn
TURNS = 2  # each costs as much as the job
CORE_TRACES = 5000  # the probes lie among so many, about one window of the method with the smallest
PROBE_BATCHES = 3  # at near, middle and far offsets
BATCH_TRACES = 24  # at least, in a batch or about the axis of a strip
NEAREST_BATCH = 0.015  # quantile of the wanted offsets: the nearest are the hardest
FURTHEST_BATCH = 0.88  # likewise: further out, a patch would reach beyond the data
LONE_TRACES = 48  # that show what a run's sentinels may expect
LONE_SHARE = 1 / 8  # at most, of the traces that a trial has left
ALIASING_STEP = 0.38  # wavelengths: the finest lattice of midpoints that aliases
HARDER = 1.4  # a trial whose gaps are this much wider than the job's is scored at lower frequencies
MOST_WIDENING = 2.0  # of such gaps: no data have the low frequencies for more
MOST_BOOST = 4.0  # of a frequency, by the filter that makes up for them: more would raise noise
PLACED_TRACES = 600  # of the wanted ones, that stand for all in how they lie among the recorded
WIDEST_GAPS = 0.985  # quantile of the wanted traces' gaps that the strip poses
STRIP_WIDTHS = 1.4, 4.0  # times the usual gap, at least: in a whole job, and in an area of one that may hold wider
STRIP_LIKE_SHARE = 0.12  # of the wanted traces, those with such gaps, which say what shape the strip has
REMOTE_SHARE = 0.24  # of some traces, the most remote, by which a strip is compared with those
STRIP_TRACES = 256  # among so many, the density and the remoteness around a strip are measured

# The score.
LOUD_TRACES = 0.95  # quantile of the traces' energy: a louder one counts for no more, since it may be a burst
GATE_SECONDS = 0.3  # holds a first arrival
LEAST_GATE_SHARE = 0.01  # of its power that the loudest gate keeps, so that a lone event is still scored
NOISE_GATE_SECONDS = 0.1  # holds enough of any noise to measure its power
QUIET_TIMES = 0.25  # quantile of a misfit's power over time, at which its steady part is measured
STEADY_NOISE = 0.9025  # what pure noise scores on that measure, beyond what a method's error may
LEAST_ERROR = 0.03  # of a misfit: about so much of their neighbours' noise passes into any estimate
GROUPS = 64  # of neighbouring probes, whose errors are independent: so many give a standard error
GROUP_TRACES = 8  # at most, in one
REPORTED = 4  # one group in so many has no say in any choice, and gives the figure that is reported
RACED_PROBES = 8  # at least, for a race to be held on the middle of a trial
STRIP_SMOOTHING = 24  # probes of the strip, over whose misfits a running median is taken
FADED_CLASSES = 4  # of offset, in each of which a candidate is scored with its best gain
FADED_GAIN = 0.75  # if that gain is under this; a higher one is no fade
CEILING_NOISE = 0.5  # of the misfit must be noise for a ceiling to be named
CEILING_BEATEN_DB = 3.0  # by lone traces, which shows it to be false

# Expected Q.
CURVE_KNOTS = 4  # in offset, and in isolation
USUAL_LOSS_DB = 6.0  # for each doubling of the isolation, where the trials say nothing else
UNTRIED_LOSS_DB = 12.0  # for each doubling beyond the isolation that was tried, at least
NEAR_OFFSET_LOSS_DB = 12.0  # for each halving below the shortest offset tried
NEAR_OFFSET_FACTOR = 3.0  # beyond which that loss grows no more, since moveout is flat there
EASED_DB = 4.5  # the widest gaps were tried at one place only, so an unusual loss there is eased by so much
LOW_LEVEL_DB = 3.0  # a curve over offset with a lower mean is not scaled with the isolation
WORST_TRACE_DB = -3.0  # a trace's Q counts as no less in the fit
BEST_DB = 60.0  # what single precision and interpolation in time allow
MOST_ALLOWANCE_DB = 1.2  # for the mean of decibels lying above the decibels of the mean error
DEAD_DB = 1.5  # a trace that is expected below this is hardly better than silence
DEAD_DOUBT = 4.0  # standard errors of the widest gaps' Q, by which that limit is lowered
HARMLESS_LOSS_DB = 6.0  # a trace that has lost no more is poor for its noise and not for its place, and stays live
DYING_DOUBLINGS = 2.0  # of the isolation beyond what was tried, over which a trace dies; its expected Q ends in one
NEAR_GAPS = 4.0  # times the usual gap: so near, a trace is judged by its gap alone, on whichever side the data lie
SENTINEL_ONE_IN = 50  # recorded traces: so few cost the output under a tenth of a dB
SENTINELS_AVERAGED = 24  # whose mean speaks for a place
LEAST_SENTINELS = 8  # of a window or a trial: the mean of fewer is chance
MOST_SENTINELS = 256  # of a window: more cost time, and say no more
SENTINEL_GAPS = 0.3, 1.7  # from a wanted trace: a nearer sentinel is missed, and a further says little
STAND_IN_DB = 1.0, 4.0  # by which a stand-in must beat the method to begin to count, and to stand alone
UNTESTED_REACH_BINS = 8  # with no trial to go by, a trace is dead beyond the longest offset or so many bins

# The fade, and what is said of a poor result.
FADE_DB = 1.5, 9.0  # expected Q below which a trace gets all of a fade, and above which none
FADE_WORTH_DB = 6.0  # a trace that is expected under this may gain by a fade
FADE_WORTH_SHARE = 0.24  # of the wanted traces must be, for one to be fitted
FADE_PROBES = 8  # at least, to fit it to
REMOTE_LOSS_DB = 12.0, 24.0  # a trace that has lost so much is turned down further, or some are worse than silence
REMOTE_GAINS = 1.0, 0.5  # at those losses
REMOTE_FADE_SHARE = 0.12  # of the wanted traces must be that remote for this to be done on its own
POOR_DB = 3.0  # the error then has half the energy of the data
