"""One module a workflow, whose ``demo(folder)`` runs it on a simulation with known truth."""
