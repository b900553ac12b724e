"""From a study to its runs: ids, parents, second stages and derived runs."""
