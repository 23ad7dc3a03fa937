"""From decoded bits to a BER with its confidence interval.

The way in is `accumulator.Accumulator`, which adds up captures and makes a `result.Result` of them.

    tally          counts the errors of one capture
    gains          records the gain of each counted frame
    diagnostics    lists what the receiver reports of a capture
    averages       averages those reports over many captures
    intervals      gives the confidence intervals, which allow for bursts of errors
    fading         widens them for a link that fades
    stopping       decides when enough has been counted
    accumulator    joins all of the above
    result, result_fields
                   hold a result
    point          identifies the point of a sweep that a result belongs to
    summary, columns
                   put results into words and tables
"""
