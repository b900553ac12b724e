"""New vintages, the gate, publishing and webhooks."""
