import html
import re
import time

import ipywidgets
import numpy as np

import batlab as bat

# A unit Gaussian likelihood about 1 under this prior has a normal posterior and a known evidence.
WIDTH = 2.0


def gaussian(width=WIDTH, names=("a", "b")):
    prior = bat.Prior({name: bat.Normal(0, width) for name in names})
    return bat.Posterior(lambda p: bat.Normal(np.asarray(p), 1.0).logpdf(1.0).sum(), prior)


def exact_log_z(width=WIDTH, dimension=2):
    return dimension * (-0.5 / (1 + width**2) - 0.5 * np.log(2 * np.pi * (1 + width**2)))


def endless_run(posterior=None, **options):
    settings = {"draws": 10**6, "thin": 1000, "seed": 1, "threads": 1, "progress": False, **options}
    return bat.start(posterior or gaussian(), bat.MetropolisHastings(), **settings)


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def visible(widget):
    """The widget and those inside it, without the hidden ones."""
    if widget.layout.display != "none":
        yield widget
        for child in getattr(widget, "children", ()):
            yield from visible(child)


def find(widget, kind):
    return [part for part in visible(widget) if isinstance(part, kind)]


def buttons(widget):
    return {button.description: button for button in find(widget, ipywidgets.Button)}


def markup(widget):
    return "".join(part.value for part in find(widget, ipywidgets.HTML))


def text(widget):
    """What a reader sees of a panel's HTML."""
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup(widget))).split())


def settled(panel):
    panel._wait_until_settled()
    assert "could not be updated" not in text(panel), text(panel)
    return panel


def shown_evidences(panel):
    found = re.findall(r"ln Z = (\S+) ± (\S+)", text(panel).replace("\N{MINUS SIGN}", "-"))
    return [(float(value), float(error)) for value, error in found]
