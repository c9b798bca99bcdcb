"""The HTML report: one file, with no script and nothing to fetch."""

import base64
from collections.abc import Sequence
from importlib import resources

import jinja2
import tomli_w

from rrm_env.study.benchmark.capacity import capacity_tables
from rrm_env.study.benchmark.results import Results
from rrm_env.study.benchmark.tables import FEW_EPISODES, best_first, caption, metric_tables, reward_table
from rrm_env.study.report.gallery import Picture


def html_page(results: Results, pictures: Sequence[Picture]) -> str:
    """The report as HTML. Every name in it is escaped."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"base64": lambda data: base64.b64encode(data).decode(), "toml": tomli_w.dumps}
    template = resources.files("rrm_env.study.report").joinpath("page.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        results=results,
        settings=results.settings,
        names=", ".join(dict.fromkeys(row.scenario for row in results)),
        sections={title: best_first(rows) for title, rows in results.by_title().items()},
        pictures=pictures,
        capacities=capacity_tables(results.rows, results.settings.scenarios),
        caption=caption,
        reward_table=reward_table,
        metric_tables=metric_tables,
        few_episodes=FEW_EPISODES,
    )
