"""Site surveys: the path gain from each station to each device.

`reader` takes a file through `sheets` or `workbook` (its cells) and `header` (its table). A row
per device then goes through `wide`, which asks `notes` and `devices` about the rows and `columns`
about the stations. A row per link goes through `links`, and an array through `matrix`. All end in
`levels`, which turns dB into gains.

A heading and the values below it are two separate witnesses. What either puts in doubt is refused
by name, since one column that is no station can change every result.
"""

from urllc_env.files.survey.choices import SURVEY_KEYWORDS, refuse_survey_keywords
from urllc_env.files.survey.reader import is_survey, load_survey, log_account, read_survey
from urllc_env.files.survey.record import Survey

__all__ = [
    "SURVEY_KEYWORDS",
    "Survey",
    "is_survey",
    "load_survey",
    "log_account",
    "read_survey",
    "refuse_survey_keywords",
]
