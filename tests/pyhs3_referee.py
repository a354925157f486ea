"""Run by a Python that has pyhs3: prints −2 ln L of HS3 files at given points, or null for a file that it refuses.

Standard input is a JSON list of {"file", "points": [{name: value}]}. The last line of output answers it.
"""

import json
import sys

import pyhs3
from pytensor import function
from pytensor.graph.traversal import explicit_graph_inputs


def twice_nll(file, points, **_):
    try:
        workspace = pyhs3.Workspace.load(file)
        model = workspace.model(workspace.analyses[0], parameter_set="default_values", progress=False)
        inputs = list(explicit_graph_inputs([model.log_prob]))
    except Exception as error:
        print(file, repr(error)[:600], file=sys.stderr)
        return None
    log_prob = function(inputs, model.log_prob.sum(), mode="NUMBA")
    given = ({**model.data, **model.nominal_params, **point} for point in points)
    return [-2 * float(log_prob(*(values[one.name] for one in inputs))) for values in given]


if __name__ == "__main__":
    print("\n" + json.dumps([twice_nll(**request) for request in json.load(sys.stdin)]))
