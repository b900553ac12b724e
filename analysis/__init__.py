"""From stored draws to answers: diagnostics, summaries, charts and reports."""
