"""Use the page as its reader does, and read its numbers back."""

import re

import numpy as np

# The place and text of each tick, and the centre of each dot, in each of the charts.
_MARKS = """charts => charts.map(chart => {
  const each = (selector, read) => [...chart.querySelectorAll(selector)].map(read);
  const at = (node, name) => Number(node.getAttribute(name));
  return [
    each(".tick", tick => [at(tick, "x"), Number(tick.textContent)]),
    each(".level", tick => [at(tick, "y") - 4, Number(tick.textContent)]),
    each("circle", dot => [at(dot, "cx"), at(dot, "cy")]),
  ];
})"""


def choose(page, within="body", **labels):
    for name, label in labels.items():
        page.select_option(f"{within} [name='{name}']", label=label)


def chosen(page, within):
    """What each control that is in sight says."""
    read = "all => all.map(select => [select.name, select.selectedOptions[0].textContent])"
    return dict(page.locator(f"{within} select:visible").evaluate_all(read))


def rows(page, within="#numbers"):
    """The text of each row under the headings."""
    read = "all => all.map(row => [...row.cells].map(cell => cell.innerText.trim()))"
    return page.locator(f"{within} tr + tr").evaluate_all(read)


def table(page, within="#numbers", skip=0):
    """Values and standard errors, without the allowances in brackets. A dash is NaN."""
    lines = (" ".join(row[skip:]).replace("–", "nan") for row in rows(page, within))
    return np.array([re.sub(r"±|\(.*?\)", "", line).split() for line in lines], float)


def drawn(page, charts="#chart"):
    """The coordinates of each dot, as read off linear axes."""
    found = []
    for *axes, dots in page.locator(charts).evaluate_all(_MARKS):
        scales = (np.polyfit(*np.transpose(ticks), 1) for ticks in axes)
        found.append(np.transpose(list(map(np.polyval, scales, np.transpose(dots)))))
    return np.concatenate(found)


def bottom(page, selector):
    box = page.locator(selector).bounding_box()
    return box["y"] + box["height"]
