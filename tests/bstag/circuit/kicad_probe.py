"""Run by KiCad's own Python: what KiCad makes of each board that is named, as JSON."""

import json
import re
import sys
from pathlib import Path


def findings(pcbnew, board, report):
    pcbnew.WriteDRCReport(board, str(report), pcbnew.EDA_UNITS_MILLIMETRES, True)
    text = report.read_text(encoding="utf-8")
    assert len(re.findall(r"\*\* Found \d+ ", text)) == 3
    return re.findall(r"^\[\w+\]:.*(?:\n .*)*", text, re.MULTILINE)


def probe(pcbnew, path):
    board, report = pcbnew.LoadBoard(path), Path(path).with_name("probe.txt")
    found = findings(pcbnew, board, report)
    written = [zone.CalculateFilledArea() for zone in board.Zones()]
    pcbnew.ZONE_FILLER(board).Fill(board.Zones())
    origin = board.GetDesignSettings().GetAuxOrigin()
    parts = {
        part.GetReference(): {
            "value": part.GetValue(),
            "nets": {pad.GetNumber(): pad.GetNetname() for pad in part.Pads() if pad.GetNetname()},
            "place": [
                pcbnew.ToMM(part.GetPosition().x - origin.x),
                pcbnew.ToMM(origin.y - part.GetPosition().y),
                part.GetOrientationDegrees() % 360,
            ],
            "symbol": part.GetPath().AsString(),
            "in_library": bool(
                pcbnew.FootprintLoad(
                    str(Path(path).with_name("bstag.pretty")), str(part.GetFPID().GetLibItemName())
                )
            ),
        }
        for part in board.GetFootprints()
    }
    return {
        "findings": found + findings(pcbnew, board, report),
        "refilled": [
            z.CalculateFilledArea() / area for z, area in zip(board.Zones(), written, strict=True)
        ],
        "parts": parts,
    }


if __name__ == "__main__":
    import pcbnew

    json.dump([probe(pcbnew, path) for path in sys.argv[1:]], sys.stdout)
