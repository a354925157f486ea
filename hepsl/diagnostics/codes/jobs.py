"""Options and whole jobs."""

CODES = {
    "idle_option": "An option has no effect in this job.",
    "option_too_late": "An option says how a file is read, and the model was loaded already.",
    "toys_ignored": "A number of toys is given, but the method is asymptotic.",
    "plot_not_written": "The plot could not be drawn or written. The result stands.",
    "bins_not_plotted": "Only the first bins have a picture.",
    "form_not_made": "The SL or the SLLS could not be made.",
    "not_validated": "The records were written without a comparison with the full model.",
    "negative_signal": "The signal has a negative yield, as interference gives.",
    "signal_bins_missing": "The signal leaves out control regions, where it is taken to be 0.",
    "events_binned": "The events of an unbinned model are put into bins.",
    "one_step_ignored": "The likelihood is used itself, and not its profile after one step.",
    "bayes_for_cls": "A posterior probability takes the place of CLs.",
}
