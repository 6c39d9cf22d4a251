"""What the paper reports, to set beside our figures. Keys are its promises, 1 − ε."""

DOI = "10.1109/TSG.2022.3150397"

# Table II, for the unimodal set.
COST = {
    "bonferroni": {0.95: 8.54, 0.98: 21.54, 0.99: 30.86},
    "evolutionary": {0.95: 3.54, 0.98: 8.54, 0.99: 21.06},
}
TIME_S = {
    "bonferroni": {0.95: 11.02, 0.98: 11.69, 0.99: 12.55},
    "evolutionary": {0.95: 464.02, 0.98: 351.82, 0.99: 269.14},
}
RISKS = {
    "bonferroni": {0.95: (0.0083,) * 6, 0.98: (0.0033,) * 6, 0.99: (0.0016,) * 6},
    "evolutionary": {
        0.95: (0.023, 0.022, *(0.001,) * 4),
        0.98: (0.008, 0.008, *(0.001,) * 4),
        0.99: (0.003, 0.003, *(0.001,) * 4),
    },
}

# Section V-C: from the dearest and most reliable to the cheapest and least.
SET_ORDER = ("symmetric", "unimodal", "unimodal_symmetric")

# Table III in %. It labels its columns by the panels of Fig. 8; the text's ranking says which set each is.
_PANEL_SETS = ("unimodal", "symmetric", "unimodal_symmetric")
_TABLE_III = {
    "single": {0.95: (91.5, 91.9, 89.9), 0.98: (94.6, 94.9, 92.3), 0.99: (97.4, 97.5, 94.6)},
    "bonferroni": {0.95: (97.8, 98.1, 95.3), 0.98: (99.3, 99.4, 98.2), 0.99: (99.8, 99.8, 99.3)},
    "evolutionary": {0.95: (94.3, 94.6, 91.7), 0.98: (97.9, 98.1, 95.4), 0.99: (99.4, 99.4, 98.4)},
}
RELIABILITY = {
    (method, promise, ambiguity): round(percent / 100, 3)
    for method, by_promise in _TABLE_III.items()
    for promise, cells in by_promise.items()
    for ambiguity, percent in zip(_PANEL_SETS, cells, strict=True)
}
