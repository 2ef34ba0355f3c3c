"""The notebooks that come with BATLab, and `batlab lab`, which opens the first."""

import shutil
from pathlib import Path

from jupyter_core.paths import jupyter_path

FOLDER = "batlab-tutorials"
TEMPLATE = Path(__file__).with_name("static") / "analysis.ipynb"


def tutorial_files() -> list[Path]:
    """The tutorials in order: a checkout's own, or else those that the wheel installed."""
    checkout = Path(__file__).parents[2]
    folders = [checkout / "notebooks"] if (checkout / "extension" / "package.json").is_file() else []
    for folder in [*folders, *map(Path, jupyter_path("batlab", "notebooks"))]:
        if files := sorted(folder.glob("*.ipynb")):
            return files
    raise FileNotFoundError("BATLab's tutorials are missing from this installation. Install BATLab again.")


def copy_tutorials(parent: Path) -> None:
    """Copy the tutorials into a folder in `parent`, leaving alone any that are there."""
    (parent / FOLDER).mkdir(exist_ok=True)
    for tutorial in tutorial_files():
        if not (copy := parent / FOLDER / tutorial.name).exists():
            shutil.copyfile(tutorial, copy)


def launch_lab(arguments: list[str]) -> None:
    """Run JupyterLab with these arguments of its own, open on a copy of the first tutorial."""
    from jupyterlab.labapp import LabApp

    class TutorialApp(LabApp):
        @classmethod
        def get_extension_package(cls) -> str:
            return "jupyterlab"

        @classmethod
        def initialize_server(cls, *args: object, **options: object) -> object:
            server = super().initialize_server(*args, **options)
            # Only now is the root known, as an argument or a configuration file may have moved it.
            copy_tutorials(Path(server.root_dir))
            return server

    first = f"/lab/tree/{FOLDER}/{tutorial_files()[0].name}"
    has_own = any(argument.startswith("--LabApp.default_url") for argument in arguments)
    TutorialApp.launch_instance(arguments if has_own else [*arguments, f"--LabApp.default_url={first}"])
