"""The report: from a fitted model to a page or a workbook.

_report.py     the public function, and the order of the work
_request.py    what is asked for
_main_fit.py   the main model with its data, and copies that are fitted as it was
_analysis.py   what the report asks of that model, which every section shares
_compared.py   what is compared with what, and the words for it
_means.py      the groups' adjusted means, which the answer is the ratio of
_exposure.py   the time or exposure that a rate is given for
_sentences.py  a comparison in words
_references.py the papers that are cited, and each model's entry in skpanel/_models.py
_log.py        progress, the warnings, and the steps that could not run
sections/      a file for each section; none knows the format
_document.py   the text, tables and figures that a section holds
_drawing.py    a plot as SVG
_words.py      numbers in print
_html.py       the page, from page.html
_workbook.py   the sheets

The statistics are in skpanel/trial/ and skpanel/forecasting/. This folder asks and prints.
The folder cannot be called report: once imported, it would hide the function of that name.
"""
