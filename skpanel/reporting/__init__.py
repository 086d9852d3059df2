"""The report: from a fitted model to a page or a workbook.

_report.py     the public function, and the order of the work
_request.py    what is asked for
_main_fit.py   the main model with its data, and copies that are fitted as it was
_analysis.py   what the report asks of that model, which every section shares
_compared.py   what is compared with what, and a model's estimate of it
_means.py      the groups' adjusted means, which the answer is the ratio of
_exposure.py   the time or exposure that a rate is given for
_sentences.py  a comparison in words
_catalogue.py  each model's name, assumptions and references
_log.py        progress, the warnings, and the steps that could not run
sections/      a file for each section; none knows the format
_document.py   the text, tables and figures that a section holds
_words.py      numbers in print
_html.py       the page, from page.html
_workbook.py   the sheets

The folder cannot be called report: once imported, it would hide the function of that name.
"""
