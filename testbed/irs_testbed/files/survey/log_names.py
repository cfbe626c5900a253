"""What the name of a log's column says that it holds. Names are in lower case, with underscores between words."""

import re

UNITS = ("dbm", "db", "dbfs", "mw")
PLACE = ("x_m", "y_m", "z_m")

LEVEL = re.compile(rf"(.*_)?({'|'.join(UNITS)})|rssi|rsrp")
BARE_LEVEL = re.compile(r"((rx|received|measured)_?)?(power|pwr|level|rss|signal|amplitude|magnitude|s21(_mag)?)")
PHASE = re.compile(r"(.*_)?(phase|s21|s12|s21_ang(le)?)_(deg|rad)")
REAL_PART = re.compile(r"(.*_|s\d\d)?(re|real)")
CARRIER = re.compile(r"((tx|rx|rf|cw|cent(er|re)|carrier)_)?(f|fc|freq|frequency|carrier)(_?[kmg]?hz)?")
SENT = re.compile(r"(?!.*(rx|gain|att))(p_?)?(tx|sent|transmit|source|src|gen|pt_).*")
"""Of a level: the source's own."""
NOT_RECEIVED = re.compile(rf"{SENT.pattern}|(.*_)?(s11|s22|snr|sinr|noise|gain|att[a-z]*|ref|reference|std|offset)_.*")

REMARK = re.compile(r"t_[mun]?s|(.*_)?(time|date|utc|epoch|elapsed).*|notes?|comments?|remarks?|name|label|operator")
BOOKKEEPING = re.compile(
    r"|t|index|idx|id|n|no|nr|number|step|sample|reading|iter(ation)?|pattern(_id)?|(s11|s22|snr|noise).*"
)
"""Like a remark, it changes nothing in what a reading means. But an element may have such a name."""
