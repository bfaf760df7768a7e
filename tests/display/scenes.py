"""What a panel sends to the browser."""

import json


def frame(panel):
    return json.loads(panel.widget.children[1].frame)


def charts(panel):
    return [chart for column in frame(panel)["columns"] for chart in column["charts"]]


def chart(panel, title):
    return next(one for one in charts(panel) if one["title"].startswith(title))


def texts(chart):
    return [mark["text"] for mark in chart["marks"] if mark.get("text")]


def value(panel, subject, measure):
    return panel.table.loc[(subject, measure), "value"]
