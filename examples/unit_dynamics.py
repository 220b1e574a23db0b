"""Plot how each unit model answers a step of its set-point, beside OCCAM's first-order lag.

Writes unit_dynamics.html.
"""

import numpy as np
from plotly.subplots import make_subplots

from mgcc.grid import step_response

# The kind, how many seconds to show, and the lag that stands for it by default.
UNITS = [("diesel", 10, 3), ("fuel-cell", 60, 7), ("microturbine", 30, 7), ("wind", 20, 0.5)]

figure = make_subplots(2, 2, subplot_titles=[kind for kind, _, _ in UNITS], x_title="seconds")
for index, (kind, seconds, lag_s) in enumerate(UNITS):
    time_s = np.linspace(0, seconds, 500)
    detailed, _ = step_response(kind, 0.7, 1.0, time_s)
    curves = {"detailed": (detailed, "#0072B2"), "lag": (1 - 0.3 * np.exp(-time_s / lag_s), "#999")}
    for name, (output, colour) in curves.items():
        place = {"row": index // 2 + 1, "col": index % 2 + 1, "showlegend": index == 0}
        figure.add_scatter(x=time_s, y=output, name=name, line_color=colour, **place)
    print(f"{kind} reaches 95 % of rated power after {time_s[detailed >= 0.95][0]:.1f} s")
figure.update_layout(title="From 70 to 100 % of rated power", template="simple_white")
figure.write_html("unit_dynamics.html")
