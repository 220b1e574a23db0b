"""The words by which a column's name says what it holds, in the languages that meters use."""

import re


class Words:
    """Matches whole words, whether they are joined by spaces, underscores or capitals."""

    def __init__(self, *words: str) -> None:
        self._pattern = re.compile(rf"(?<![^\W_])({'|'.join(words)})(?![^\W_])", re.IGNORECASE)

    def occur_in(self, name: str) -> bool:
        return self.stand_apart_in(name) or self.stand_apart_in(split_at_capitals(name))

    def stand_apart_in(self, name: str) -> bool:
        return self._pattern.search(name) is not None


def split_at_capitals(name: str) -> str:
    """`HourUTC` becomes `Hour UTC`, and `UTCTime` becomes `UTC Time`."""
    return re.sub(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)


ENDING = Words(
    "end", "ends", "ending", "to", "until", "bis", "fin", "ende", "he", "endtime", "hourending"
)
STARTING = Words("start", "starting", "begin", "beginning", "from", "von", "début", "starttime")
MIDDLE = Words("mid", "middle", "midpoint", "cent(?:er|re)d?", "centered", "mitte")
TIME = Words(
    *("time", "date", "timestamp", "datetime", "stamp", "epoch", "unix", "unixtime", "ts"),
    *("zeit", "datum", "zeitstempel", "uhrzeit", "fecha", "horodate", "tijd", "dato"),
)
DAY = Words("day", "tag", "jour", "giorno", "data", "dia", "día", "dag")
HOUR = Words("hours?", "hr", "he", "hourending", "stunde", "heure", "hora", "ora", "uur")
PERIOD = Words(
    "period", "periodo?e?", "interval", "settlementperiod", "quarter", "slot", "sp", "mtu"
)
HALF_HOUR = Words("half[ _-]?hours?", "halfhourly", "halbstunde")
QUARTER_HOUR = Words("quarter[ _-]?hours?", "viertelstunde", "qh", "kwartier")
LOCAL = Words("local", "localtime", "lokal", "lokalzeit", "ortszeit", "locale")
IDENTIFIER = Words(
    "id", "no", "nr", "number", "serial", "meter", "contador", "customer", "mprn", "mpan"
)
SOURCE = Words("sensor", "channel", "device", "kanal", "phase")
# A time with one of these is when the file or the row was made, not when its values apply.
PUBLISHED = Words(
    *("generat(?:ed|ion time)", "creat(?:ed|ion)", "export(?:ed| time| date)", "download(?:ed)?"),
    *("updated?", "modified", "printed", "issued?", "retrieved", "publish(?:ed)?", "as of"),
    *("report (?:time|date)", "run time", "erstellt", "exportiert", "stand", "emisión"),
)
# A table with such a time is a history, which has a row for each change of state.
CHANGED = Words("last[ _]?changed", "last[ _]updated[ _]ts", "changed[ _]at")
ZONE_LABEL = (
    r"time[ _]?zone(?:[ _](?:name|id))?|tz|zeitzone|fuseau(?: horaire)?|zona horaria|"
    r"fuso or[aá]rio|tijdzone|tids?szone?"
)
UNIT_LABEL = r"units?(?:[ _]of[ _]measure(?:ment)?)?|unit[ée]s?|einheit|uom|unidad|eenheid|enhet"
