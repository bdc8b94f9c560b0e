"""From a file as someone saved it to the table that `fit` needs."""
