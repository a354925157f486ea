"""Run by a Python that has SMEFiT: prints the values and covariance that its loader takes from FOLDER/NAME.yaml."""

import json
import sys
from pathlib import Path

from smefit.loader import Loader

if __name__ == "__main__":
    folder, name, size = Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])
    # The loader insists on a theory file.
    theory = {"best_sm": [1.0] * size, "LO": {"SM": [1.0] * size, "Oa": [0.1] * size}}
    (folder / f"{name}.json").write_text(json.dumps(theory))
    Loader.commondata_path = Loader.theory_path = folder
    loaded = Loader(name, ["Oa"], "LO", False, False, False, None, None)
    print("\n" + json.dumps([loaded.central_values.tolist(), loaded.covmat.tolist()]))
