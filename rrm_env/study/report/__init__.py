"""A benchmark's results as documents: CSV, LaTeX, HTML, PDF figures and Markdown."""

from dataclasses import replace

from rrm_env.study.benchmark.results import Results
from rrm_env.study.report.latex import latex_tables
from rrm_env.study.report.sheet import episode_sheet, user_sheet


def documents(results: Results) -> dict[str, bytes]:
    """The content of each file, by its path in the result folder."""
    from rrm_env.study.report.gallery import gallery  # imports matplotlib
    from rrm_env.study.report.page import html_page

    shown = replace(results, rows=[*results, *results.references])
    pictures = gallery(shown)
    texts = {
        "episodes.csv": episode_sheet(results),
        "users.csv": user_sheet(results),
        "table.tex": latex_tables(results),
        "report.html": html_page(shown, pictures),
    }
    files = {name: text.encode(errors="replace") for name, text in texts.items()}
    return files | {f"figures/{picture.name}.pdf": picture.pdf for picture in pictures}
