"""What a study leaves for people to look at."""

from typing import Any

from macrovol.storage.run import COMPLETE
from macrovol.storage.store import Store


def write_outputs(store: Store, record: dict[str, Any]) -> dict[str, str]:
    """Chart the uncertainty of the baseline, or else of the first run with any. Gives addresses."""
    from macrovol.analysis.charts import uncertainty_chart

    for entry in sorted(record["runs"], key=lambda entry: entry["id"] != record["baseline"]):
        attrs = store.writer(entry["id"]).attributes()
        if attrs and attrs["status"] == COMPLETE and "posterior/log_uncertainty" in attrs["arrays"]:
            folder, title = (
                store.study_folder(record["name"]),
                f"{record['name']}: {entry['label']}",
            )
            folder.write("uncertainty.png", uncertainty_chart(store.run(entry["id"]), title))
            return {"chart": f"{folder.url}/uncertainty.png"}
    return {}
