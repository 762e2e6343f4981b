"""Rejection rates as a heat map."""


def draw_heatmap(*a):
    pass
