"""Tables, plots and the study report."""
