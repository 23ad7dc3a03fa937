"""A result in words."""

from dataclasses import replace
from xml.etree import ElementTree

import pytest

import ocdma_bench as ob
from ocdma_bench.notices import Hint


@pytest.fixture(scope="module")
def result():
    return ob.simulate(ob.Code.recursive(4), snr_db=12, bits=10**4)


def test_a_result_is_one_line_at_a_prompt(result):
    assert repr(result).startswith(f"<Result: BER {result.ber:.2e} (")
    assert repr(result).endswith(f"{result.errors} errors in 10,000 bits, 4x5, fda, simulated>")


def test_a_result_is_a_table_in_a_notebook_with_its_hints_escaped(result):
    html = replace(result, hints=(Hint("note", "<script>"),))._repr_html_()
    page = ElementTree.fromstring("<div>" + html.replace("<br>", "\n") + "</div>")
    rows = [[cell.text for cell in row] for row in page.iter("tr")]
    assert [row[2] for row in rows] == ["Errors", *(str(user.errors) for user in result.per_user), str(result.errors)]
    assert "SIMULATED" in page[0][0].text
    assert "Hint: <script>" in page[-1].text
