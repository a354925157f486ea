"""Run by a Python that has ROOT: prints −2 ln L of HS3 files at given points.

Standard input is a JSON list of {"file", "data", "points": [{name: value}]}. The last line of output answers it.
"""

import json
import sys

import ROOT


def twice_nll(file, data, points):
    workspace = ROOT.RooWorkspace("workspace")
    if not ROOT.RooJSONFactoryWSTool(workspace).importJSON(file):
        raise SystemExit(f"ROOT does not read {file}")
    config = next(one for one in workspace.allGenericObjects() if isinstance(one, ROOT.RooStats.ModelConfig))
    nll = config.createNLL(workspace.data(data))
    values = []
    for point in points:
        for name, value in point.items():
            workspace.var(name).setVal(value)
        values.append(2 * nll.getVal())
    return values


if __name__ == "__main__":
    ROOT.RooMsgService.instance().setGlobalKillBelow(ROOT.RooFit.WARNING)
    print("\n" + json.dumps([twice_nll(**request) for request in json.load(sys.stdin)]))
