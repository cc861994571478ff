import runpy

from support import ROOT


def test_the_table_of_scenario_keys_matches_the_schema():
    generator = runpy.run_path(ROOT / "docs" / "generate.py")
    written = generator["PAGE"].read_text(encoding="utf-8")
    assert written == generator["page"](), "run `python docs/generate.py`"
