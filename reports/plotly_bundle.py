"""The chart library's script: the bundle that the package `plotly` ships, made to start sooner."""

import re
from functools import cache
from importlib.resources import files

# The bundle ends by loading some 50 trace types, among them maps and 3D, which takes half of its start.
_ALL_TRACE_TYPES = re.compile(rb"(?<=\.register\()\[(?:[\w$]+\(\),){30,}[\w$]+\(\)\]")
_UNTIL_THE_PAGE_HAS_ITS_OWN = b"""((loaders) => {
  const charts = [...document.querySelectorAll("[data-trace-types]")];
  const wanted = new Set(charts.flatMap((chart) => chart.dataset.traceTypes.split(" ")));
  wanted.delete("scatter");
  return loaders.flatMap((load) => (wanted.size ? (wanted.delete(load().name), [load()]) : []));
})(%s)"""


@cache
def chart_library() -> bytes:
    """Plotly's script, edited to load only the trace types that the page uses.

    If the bundle does not have the expected form, it is returned unchanged. It then works, but starts more
    slowly.
    """
    bundle = files("plotly").joinpath("package_data", "plotly.min.js").read_bytes()
    return _ALL_TRACE_TYPES.sub(
        lambda found: _UNTIL_THE_PAGE_HAS_ITS_OWN % found[0].replace(b"()", b""), bundle, count=1
    )
