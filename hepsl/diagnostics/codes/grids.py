"""Grids, checks, and the service's uploads."""

CODES = {
    "grid_resumed": "A grid took up the points that an earlier run had finished.",
    "grid_other_code": "A grid's stored points were computed again, since other code of hepsl had made them.",
    "grid_other_workspace": "A grid's stored points were computed again, since the workspace or its data have changed.",
    "grid_other_options": "A grid's stored points were computed again, since the options have changed.",
    "grid_other_patch": "A grid's stored points were computed again, since their patches have changed.",
    "grid_other_records": "A grid kept only the full model's stored answers, since the records have changed.",
    "grid_point_damaged": "A file of a grid's stored points could not be read, and was passed over.",
    "check_warnings": "`hepsl check` has findings of the level warning.",
    "too_large": "`hepsl check` could not read a file, which is beyond one of hepsl's limits on size.",
    "upload_role_inferred": "The service told the part that an uploaded file plays from its content.",
    "upload_unused": "An uploaded file was not used, since an option names another for its part.",
    "uncoded": "A record or a job of the service holds this finding from before findings had codes.",
}
