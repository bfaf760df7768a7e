import pytest

import regmatch_lib as rm
from regmatch_lib import display as show
from regmatch_lib.display._panel import panel_figure, picker, slider


@pytest.mark.parametrize("options", [["Akita", "Tottori"], [("A", "Akita"), ("T", "Tottori")]])
def test_an_unknown_choice_is_named_and_moves_nothing(options):
    controls = {"x": slider("x", 1, 0, 1), "place": picker("Place", options)}
    panel = show.Panel(controls, panel_figure()[0], lambda x, place: f"{x} {place}", [])
    with pytest.raises(rm.InputError, match=r"unknown choice 'Totori'\. Did you mean 'Tottori'"):
        panel.set(x=0, place="Totori")
    assert panel.set(place="Tottori").message == "1.0 Tottori"
