"""Okabe and Ito's colours, which most colour-blind readers can tell apart."""

BLUE, SKY, ORANGE, GREEN, PINK = "#0072b2", "#56b4e9", "#e69f00", "#009e73", "#cc79a7"
RED, GREY, INK, UNSAFE = "#c1121f", "#8a8f98", "#1f2328", "#fbe3e1"
SERIES = (BLUE, GREEN, PINK, SKY, "#6f4e9c", "#8c6d31", "#d55e00", INK)
