"""The columns of a TTree with one number in each branch, as a RooTreeDataStore has."""

import numpy as np

from hepsl.models.arrays import Array
from hepsl.readers.root.objects import RootObject

_LEAVES = {
    "TLeafD": ">f8",
    "TLeafF": ">f4",
    "TLeafI": ">i4",
    "TLeafS": ">i2",
    "TLeafB": ">i1",
    "TLeafO": ">?",
}


def branches(tree: RootObject) -> dict[str, RootObject]:
    return {one.name: one for one in tree.children("fBranches")}


def branch_values(branch: RootObject) -> Array:
    leaves = branch.children("fLeaves")
    if len(leaves) != 1 or leaves[0].kind not in _LEAVES or leaves[0].integer("fLen") != 1:
        raise branch.damaged("it holds no plain numbers")
    dtype = np.dtype(_LEAVES[leaves[0].kind].replace("i", "u" if leaves[0].integer("fIsUnsigned") else "i"))
    # Full baskets are keys of the file. The last, and all of a tree that was kept in memory, come with the branch.
    places = (
        branch.typed("fBasketSeek", np.ndarray).ravel()[: max(branch.integer("fWriteBasket"), 0)].tolist()
    )
    places = [int(at) for at in places if isinstance(at, int) and at]
    if len(set(places)) < len(places) or len(set(held := branch.children("fBaskets"))) < len(held):
        raise branch.damaged("a basket is there twice")
    data = b"".join(
        [*map(branch.buffer.file.bytes_at, places), *(one.typed("fBuffer", bytes) for one in held)]
    )
    if len(data) != branch.number("fEntries") * dtype.itemsize:
        raise branch.damaged("its baskets do not hold all its entries")
    with np.errstate(invalid="ignore"):
        return np.frombuffer(data, dtype).astype(float)
