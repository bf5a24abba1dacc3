"""What a column's name says: that it holds times, which end of an interval they mark, or a unit."""

import re

LONGEST_NAME = 300  # characters that are looked at; patterns can take quadratic time
HOUR_NAMES = ("hour", "hours", "hr", "h", "stunde")
COUNTER_NAMES = (*HOUR_NAMES, "step", "time_step", "timestep", "time step", "period", "interval", "index", "t")
DATE_NAMES = ("date", "datum", "datetime", "date_time")
TIME_NAMES = ("time", "timestamp", "zeit", "uhrzeit", *DATE_NAMES)
YEAR_NAMES = ("year", "yr", "jahr", "année", "año", "anno", "jaar")
MONTH_NAMES = ("month", "mo", "monat", "mois", "mes", "mese", "maand")
DAY_NAMES = ("day", "dy", "tag", "jour", "día", "dia", "giorno", "dag")


def _any_of(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{'|'.join(words.split())})\b")


# The patterns see a name as `words` gives it.
TIME = _any_of(r"\w*time\w* \w*date \w*datum \w*zeit\w* day tag mtu fecha data dato tid tijd temps horodat\w*")
DATE = _any_of(r"\w*date \w*datum day tag fecha data dato")
TIME_OF_DAY = _any_of(r"time zeit uhrzeit tid tijd")
HOUR = _any_of(r"hour hours hourending hr h he stunde heure hora ora uur godzina timme")
PERIOD = _any_of(r"period periode periodo interval intervall position isp ptu quarter viertelstunde")
START = _any_of(r"start\w* \w+starttime begin\w* from von ab anfang d[eé]but inicio inizio desde van fra från od")
END = _any_of(
    r"end ende \w*ending \w*endtime enddate enddatum endzeit until bis stop hasta eind\w* slut\w* "
    r"^he he$ ^to to$ fin fine hora\sfinal koniec tot till? do$"
)
ISSUE = _any_of(
    r"issue\w* creat\w* publi\w* posted run init\w* vintage updated? modified asof as\sof made origin reference ref "
    r"evaluated generated erstell\w* ausgabe\w* stand"
)
VALID = _any_of(r"valid\w* target delivery liefer\w*")
LOCAL = _any_of(r"local\w* lokal\w* ortszeit")
ZONE = _any_of(r"\w*zone tz offset")
TIME_ZONE = _any_of(r"time\s?zone zeitzone tz")  # and no price zone
IDENTIFIER = _any_of(r"id \w*meter\w* \w*zähl\w* ean mpan mprn nmi serial customer register")
# Words that may stand beside "hour" or "period" in the name of a column that only counts rows.
QUALIFIER = _any_of(
    r"delivery settlement trading operating oper opr market of the day no nr number utc gmt ces?t [ecmp][sdp]t"
)

POWER_UNIT = re.compile(r"(?<![a-z/])(?:[kmg]wh?|[kmg]va|w(?=[\])])|(?<=_)w$)(?![a-z/])", re.IGNORECASE)
ENERGY_UNIT = re.compile(r"(?<![a-z/])(?<!per[ _])(?<!pro )[kmg]?wh(?![a-z/])", re.IGNORECASE)
PERCENT = re.compile(r"%|percent|prozent|\bpct\b", re.IGNORECASE)
PER_KWH = re.compile(r"(?:/|per|pro)[ _]?kwh", re.IGNORECASE)
UNIT = re.compile(
    r"[\[(].*[\])]|(?:in )?(?:[kmg]?(?:wh?|wp|va|var)|%|-|p\.?u\.?|°c|h|utc|gmt|eur|usd|[€$£]|\S{1,6} ?/ ?\S{1,4})"
    r"|units?:?|einheit:?|[dmyhstj]{2,4}(?:[-./: ][dmyhstj]{2,4})+",
    re.IGNORECASE,
)


def words(name: str) -> str:
    """A name as words in lower case: "HourUTC" and "hour_utc" become "hour utc"."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name[:LONGEST_NAME])
    return " ".join(re.findall(r"[^\W_]+", apart.lower()))


def says(pattern: re.Pattern[str], name: str) -> bool:
    return pattern.search(words(name)) is not None


def names_times(name: str) -> bool:
    return (says(TIME, name) or says(HOUR, name)) and not says(ZONE, name)


def names_ends(name: str) -> bool:
    unqualified = QUALIFIER.sub("", words(name)).strip()  # "To (UTC)" ends in "to"
    return END.search(unqualified) is not None and not says(START, name)


def names_only_times(name: str) -> bool:
    """As "Interval Start" does, and "Day-ahead load" does not."""
    rest = words(name)
    for known in (TIME, PERIOD, START, END, LOCAL, QUALIFIER, ISSUE, VALID):
        rest = known.sub("", rest).strip()
    is_mere_data = words(name) == "data"  # a date in Italian, but values in English
    return not rest and not is_mere_data and any(says(pattern, name) for pattern in (TIME, START, END))


def counts(pattern: re.Pattern[str], name: str) -> bool:
    """Whether the name says `pattern` and no more: "Hour Ending" counts hours, "Price per hour" does not."""
    rest = words(name)
    for known in (pattern, START, END, LOCAL, QUALIFIER):
        rest = known.sub("", rest).strip()
    return says(pattern, name) and not rest
