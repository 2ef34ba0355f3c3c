"""Make docs/images/dashboard.png from real JupyterLab: ``python -m docs.screenshot``. It needs Chromium."""

import tempfile
from pathlib import Path

from playwright.sync_api import expect

from tests.browser.harness import Lab, Server, chromium
from tests.browser.steps import live, open_sidebar, wait_for_source

IMAGE = Path(__file__).with_name("images") / "dashboard.png"
DATA = """
import numpy as np
from scipy import stats
import batlab as bat

rng = np.random.default_rng(3)
energy = np.r_[rng.uniform(0, 200, 300), rng.normal(100, 2, 12)]
"""
MODEL = """
def log_likelihood(s, b, mu):
    return np.log(s * stats.norm.pdf(energy, mu, 2) + b / 200).sum() - s - b

prior = bat.Prior(s=bat.Uniform(0, 50), b=bat.Uniform(0, 500), mu=stats.norm(100, 5))
run = bat.start(bat.Posterior(log_likelihood, prior), draws=1_000_000, seed=1)
run
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server, chromium() as browser:
        lab = Lab(browser, server, viewport={"width": 1366, "height": 790}, device_scale_factor=1.5)
        lab.open("bump-hunt.ipynb")
        sidebar = open_sidebar(lab)
        lab.run(DATA)
        cell = lab.run(MODEL)
        expect(live(cell)).to_contain_text("Evidence so far")
        expect(sidebar).to_contain_text("sampling")
        wait_for_source(lab, live(cell), "region 68.3%")
        cell.evaluate("(cell) => cell.scrollIntoView({ block: 'end' })")
        lab.page.screenshot(path=IMAGE)
        lab.close_all()
    print(IMAGE)


if __name__ == "__main__":
    main()
