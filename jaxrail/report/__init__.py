"""Tables, plots, the HTML report and the files that a run leaves."""
