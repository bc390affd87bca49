"""From the user's tables to typed arrays: columns, times, trend terms, repeats."""
