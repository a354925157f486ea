"""What the schemas of the SL and the SLLS share."""

from tools.schemas.parts import NUMBER, TEXTS, VECTOR, described

ASIMOV = described("In a blinded record, the expectation that takes the place of 'observed'.", VECTOR)
PROVENANCE_V1 = described(
    "Where the record came from: source digest, hepsl version, method, options, seed, notes. The likelihood does "
    "not depend on it; 'workspace' is what lets a patch apply to the record.",
    {"type": "object"},
)
PROVENANCE = described(
    f"{PROVENANCE_V1['description']} 'validated' is what the record was validated for.",
    {
        "type": "object",
        "properties": {
            "training": {"description": "The patches that shaped the record."},
            "threshold": {
                "description": "Of a slimmed SLLS: the weight below which terms left their samples."
            },
            "workspace": {
                "description": "The workspace's outline, with its nominal yields and staterrors. That of a large model "
                "has four digits, and three in its staterrors."
            },
            "blinded": described("The channels, or the bins of an SL, without real data.", TEXTS),
            "injected": described(
                "The signal in the Asimov data, by parameter of interest.",
                {"type": "object", "additionalProperties": NUMBER},
            ),
            "binning": {
                "description": "By channel, its 'axes': each with its 'observable', 'units' and 'edges', where null is "
                "an open end. The last axis runs fastest. 'bins' names the bins, if they are not CHANNEL[i]."
            },
            "luminosity": described("Of a projection, relative to the source's.", NUMBER),
        },
    },
)
