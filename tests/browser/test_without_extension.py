from playwright.sync_api import expect

from batlab.widgets.tutorials import FOLDER
from tests.browser.harness import Lab, Server, drawn
from tests.browser.steps import (
    ENDLESS,
    MODEL,
    WAITING,
    busy_cell,
    button,
    live,
    wait_for_source,
    wait_until_final,
    watch_it_grow,
)

BATLAB_LAB = ("-c", "from batlab.cli import main; main()", "lab")


def test_batlab_lab_opens_the_tutorial_and_the_widgets_work_alone(browser, tmp_path):
    with Server(tmp_path, extension=False, command=BATLAB_LAB) as server:
        lab = Lab(browser, server)
        lab.name = f"{FOLDER}/01_rare_decay.ipynb"
        lab.wait_for_kernel()
        expect(lab.page.locator("#batlab-runs")).to_have_count(0)
        lab.close_all()

        lab.open("alone.ipynb")
        lab.run(MODEL)
        with busy_cell(lab, f"{ENDLESS}\ndisplay(run)") as cell:
            watch_it_grow(lab, live(cell))
            button(live(cell), "Pause").click()
            expect(live(cell)).to_contain_text(WAITING)
        button(live(cell), "Stop").click()
        wait_until_final(lab, 2)
        expect(live(cell)).to_contain_text("stopped")
        wait_for_source(lab, live(cell), "region 68.3%")
        figure = lab.run("bat.plot.corner(run.result())")
        lab.wait_for(lambda: drawn(figure)["sources"], "the figure")
        assert lab.save().stat().st_size < 300_000

        lab.reload()
        cell.scroll_into_view_if_needed()
        wait_for_source(lab, live(cell), "region 68.3%")
        lab.page.close()
    assert not lab.problems
