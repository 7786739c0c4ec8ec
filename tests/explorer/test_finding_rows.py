"""Find and Sort by: the plot and the table show the same rows, and no result changes."""

import csv
import io

import numpy as np
import pytest

from explorer.exports import export


def test_a_row_is_found_and_rows_are_sorted_in_the_plot_and_the_table(arrive, printed_by):
    user = arrive("normal~data:file~view:intervals~intervals:each")
    user.open("name,est,se\n" + "".join(f"site {i},{i * 7 % 3001},{1 + i % 5}\n" for i in range(3000)))

    def shown():
        labels = [row[1] for row in user.scene.table.rows]
        assert user.scene.pictures["intervals"].y_ticks == labels[:40]
        return labels

    user.set(find="SITE 2718; site 2999")
    assert shown() == ["site 2718", "site 2999"]
    exported = export.table_csv(user.scene.table).decode("utf-8-sig")
    assert list(csv.reader(io.StringIO(printed_by(user.scene.snippet)))) == list(csv.reader(io.StringIO(exported)))
    assert "95% each" in exported
    user.set(find="")
    user.send(sort="Label")
    assert shown()[8:11] == ["site 8", "site 9", "site 10"]
    user.send(sort="Upper")
    user.send(sort="Upper")
    uppers = [row[5] for row in user.scene.table.rows]
    assert (len(shown()), uppers) == (3000, sorted(uppers, reverse=True))
    assert not user.set(find="nobody").pictures
    assert "No row holds" in user.said("warning")


def test_a_component_is_found_edited_and_plotted(arrive):
    user = arrive("reliability~data:file")
    user.open("name,failures,trials\n" + "".join(f"part {i},{i % 3},{9000 + 7 * i}\n" for i in range(150)))
    bounds = user.scene.table.rows
    scene = user.set(find="part 149; part 8")
    assert scene.editor.positions == [8, *range(80, 90), 149]
    assert sorted(scene.pictures["drivers"].y_ticks) == sorted(row[0] for row in scene.editor.rows)
    assert scene.table.rows == bounds
    assert "12 of the 150 rows. The bounds are for the whole system." in user.said("info")
    user.send(sort="Trials or time")
    scene = user.send(sort="Trials or time")
    assert scene.pictures["drivers"].y_ticks == [row[0] for row in scene.editor.rows]
    assert scene.editor.rows[0] == ["part 149", "2", "10043", "1", "1"]
    assert user.send(row=scene.editor.positions[0], column=1, text="40").table.rows[0][1] < bounds[0][1]
    assert "drivers" not in user.set(find="nobody").pictures
    assert "No row holds" in user.said("warning")
    assert user.send(press="add_row").editor.rows[-1][0] == "Row 151"
    assert user.set(first_row="x").editor.positions[0] == 0
    assert "must be a whole number" in user.said("error")


@pytest.mark.slow
def test_a_study_is_found_and_the_pooled_effect_stays(arrive):
    user = arrive("normal~data:eight-schools~view:intervals~question:pooled")
    pooled, names = user.scene.table.rows, user.scene.pictures["intervals"].y_ticks
    assert user.send(sort="Estimate").pictures["intervals"].y_ticks[:8] == [
        names[i] for i in np.argsort([28, 8, -3, 7, -1, 1, 18, 12])
    ]
    assert user.set(find=names[6]).pictures["intervals"].y_ticks == [names[6], *names[8:]]
    assert (user.scene.table.rows, "of them all" in user.said("info")) == (pooled, True)
    assert user.set(find="nobody").pictures["intervals"].y_ticks == names[8:]
    assert (user.scene.table.rows, user.said("error")) == (pooled, "")


def test_a_papers_comparison_numbers_its_rows_as_the_table_does(arrive):
    user = arrive("papers~item:tb-table-1")
    user.send(sort="Printed")
    scene = user.send(sort="Printed")
    points = [series for series in scene.pictures["comparison"].series if series.legend]
    ratios = {int(x): y for series in points for x, y in zip(series.x, series.y, strict=True)}
    assert scene.table.whole
    assert ratios == {number: row[2] / row[1] for number, row in enumerate(scene.table.rows, 1)}
