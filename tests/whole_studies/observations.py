"""Made-up data for any model, and their likelihood as the manual defines it."""

from dataclasses import dataclass

from hypothesis import strategies as st
from scipy import stats

from tests.support import write
from tests.whole_studies.models import FEWEST_DAYS, LABELS

LAST_ROW = FEWEST_DAYS

# Each has its line of [data.observe], and the chance or density of a value.
DISTRIBUTIONS = {
    "poisson({})": lambda seen, mean: stats.poisson.pmf(seen, mean),
    "negative_binomial({}, 3)": lambda seen, mean: stats.nbinom.pmf(seen, 3, 3 / (3 + mean)),
    "binomial(4, ({}) / 4)": lambda seen, mean: stats.binom.pmf(seen, 4, mean / 4),
    "normal({}, 2)": lambda seen, mean: stats.norm.pdf(seen, mean, 2),
    "lognormal(log({}), 1)": lambda seen, mean: stats.lognorm.pdf(seen, 1, scale=mean),
    "rounded_normal({}, 2)": lambda seen, mean: (
        stats.norm.cdf(seen + 0.5, mean, 2) - stats.norm.cdf(seen - 0.5, mean, 2)
    ),
}


@dataclass
class Observations:
    """One column, whose mean lies from 0.5 to 3.5 whatever the run, so that no run has all the weight."""

    series: str  # an expression, which has the stratum `over` if there is one
    distribution: str
    rows: dict  # by the last day of each period, a value or None for each label
    period: int
    stamp: str = "end"
    over: str | None = None

    @property
    def mean(self):
        return f"0.5 + 3 * {self.series} / ({self.series} + 4)"

    def as_table(self, particles):
        """Write the file, and return [data]."""
        labels = LABELS[self.over] if self.over else ["all"]
        lines = [f"day,{self.over or 'label'},seen"]
        for last_day, values in self.rows.items():
            day = last_day if self.stamp == "end" else last_day - self.period + 1
            lines += [f"{day},{label},{seen or 'NA'}" for label, seen in zip(labels, values, strict=True)]
        write("seen.csv", "\n".join(lines))
        table = {"file": "seen.csv", "time": "day", "period": self.period, "stamp": self.stamp}
        table["observe"] = {"seen": self.distribution.format(self.mean)}
        return table | ({"over": [self.over]} if self.over else {}) | ({"particles": particles} if particles else {})

    def likelihoods(self, interpreter):
        """Of each run that the interpreter has made."""
        likelihoods = 1
        for last_day, values in self.rows.items():
            means = interpreter.series(self.mean, range(last_day - self.period + 1, last_day + 1))
            for seen, mean in zip(values, means.reshape(len(means), -1).T, strict=True):
                likelihoods = likelihoods * (DISTRIBUTIONS[self.distribution](seen, mean) if seen else 1)
        return likelihoods


@st.composite
def observations(draw, strata=()):
    series = draw(st.sampled_from(["onset", "I"]))
    over = draw(st.sampled_from([None, *strata]))
    for stratum in strata:
        series = series if stratum == over else f"sum({series}, {stratum})"
    period, days = draw(
        st.sampled_from([(2, [2, LAST_ROW]), (1, [1, 2, LAST_ROW]), (1, [3, LAST_ROW]), (3, [LAST_ROW])])
    )
    labels = len(LABELS[over]) if over else 1
    rows = {day: [draw(st.sampled_from([1, 2, 3, None])) for _ in range(labels)] for day in days}
    rows[days[0]][0] = 1  # so that not all are missing
    distribution = draw(st.sampled_from(list(DISTRIBUTIONS)))
    return Observations(series, distribution, rows, period, draw(st.sampled_from(["end", "start"])), over)


def with_observations(models):
    """Pairs of a model and data for it."""
    return models.flatmap(lambda model: st.tuples(st.just(model), observations(list(model.table.get("strata", ())))))
